import re

import pytest

from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.errors import RingnavError
from navcore.formats.ranges import read_ranges, write_ranges
from navcore.formats.tracking.tdm import parse_tdm
from tests.broadcasts import NOON
from tests.ranging_files import XML_TDM


def tdm(value="29979.2458", time="2024-02-03T12:00:00", **changes):
    metadata = {
        "TIME_SYSTEM": "GPS",
        "PARTICIPANT_1": "Nemea",
        "PARTICIPANT_2": "E05",
        "PATH": "1,2",
    } | changes
    lines = [f"{keyword} = {text}" for keyword, text in metadata.items()]
    return "\n".join(
        [
            "CCSDS_TDM_VERS = 1.0",
            "META_START",
            *lines,
            "META_STOP",
            "DATA_START",
            f"RANGE = {time} {value}",
            "DATA_STOP",
        ]
    )


@pytest.mark.parametrize(
    "text",
    [
        tdm(),
        tdm().lower(),
        tdm(time="2024-034T12:00:00.000"),
        tdm(time="2024-02-03T12:00:00Z"),
        tdm(time="2024-034T12:00:19.000z", TIME_SYSTEM="TAI"),
        tdm(time="2024-02-03T11:60:00"),
        tdm(time="2024-02-03T11:59:60"),
        tdm(STOP_TIME="2024-02-03T12:00:00Z").removesuffix("DATA_STOP"),
        tdm() + tdm(),
        XML_TDM,
        "\n" + XML_TDM.replace(":00</EPOCH>", ":00Z</EPOCH>").replace("UTF-8", "UTF-16"),
        re.sub(r"<(/?)(?=\w)", r"<\1n:", XML_TDM).replace(" id=", ' xmlns:n="urn:ccsds" id='),
        XML_TDM.replace("<tdm", "<ndm><oem><data/></oem><tdm").replace("</tdm>", "</tdm></ndm>"),
        XML_TDM.replace("<RANGE>29979.2458", '<RANGE units="km">\n<![CDATA[29979]]><!-- -->.2458\n'),
        tdm(time="2024-02-03T11:59:42Z", TIME_SYSTEM="UTC"),
        tdm(time="2024-02-03T12:00:19", TIME_SYSTEM="TAI"),
        tdm(time="2024-02-03T12:00:51.184", TIME_SYSTEM="TT"),
        tdm(time="2024-02-03T11:59:59.9", TIMETAG_REF="TRANSMIT"),
        tdm("0.1", RANGE_UNITS="s"),
        tdm("2.99792458E4 [km]"),
        tdm(PARTICIPANT_1="E05", PARTICIPANT_2="NEMEA", PATH="2, 1"),
        tdm("29977.2458", CORRECTION_RANGE="2.0", CORRECTIONS_APPLIED="NO"),
        tdm(CORRECTION_RANGE="2.0", CORRECTIONS_APPLIED="YES", RANGE_MODULUS="0", RECEIVE_DELAY_2="0.0"),
        tdm("29979.2443", CORRECTION_RANGE="1.5 [m]", CORRECTIONS_APPLIED="NO"),
        tdm("0.099999", RANGE_UNITS="s", CORRECTION_RANGE="1000[ns]", CORRECTIONS_APPLIED="NO"),
        XML_TDM.replace("29979.2458", "29979.2443").replace(
            "<PATH>",
            '<CORRECTION_RANGE units="m">1.5</CORRECTION_RANGE>'
            "<CORRECTIONS_APPLIED>NO</CORRECTIONS_APPLIED><PATH>",
        ),
        tdm(RANGE_MODULUS="1 [s]", TRANSMIT_DELAY_2="1e-6", RECEIVE_DELAY_3="1e-6"),
    ],
    ids=range(27),
)
def test_forms_of_one_range(text):
    log = parse_tdm(text, "x")
    assert (log.names[log.transmitter[0]], log.names[log.receiver[0]]) == ("NEMEA", "E05")
    assert set(log.time_ns.tolist()) == {NOON} and not log.is_two_way.any()
    assert log.range_m[0] == pytest.approx(LIGHT_SPEED / 10, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        tdm(PATH="1,2,1"),
        tdm(PATH="1,2,3", PARTICIPANT_3="NEMEA"),
        tdm(time="2024-02-03T11:59:59.8", PATH="1,2,1", TIMETAG_REF="TRANSMIT"),
        XML_TDM.replace("1,2<", "1,2,1<"),
    ],
    ids=range(4),
)
def test_a_path_of_three_is_a_two_way_range_from_its_first_participant(text, tmp_path):
    write_ranges(tmp_path / "a.tdm", parse_tdm(text, "x"))
    write_ranges(tmp_path / "a.csv", read_ranges(tmp_path / "a.tdm"))
    log = read_ranges(tmp_path / "a.csv")
    assert (log.names[log.receiver[0]], log.names[log.transmitter[0]]) == ("NEMEA", "E05")
    assert (log.time_ns.tolist(), log.range_m.tolist(), log.two_way.tolist()) == (
        [NOON],
        [29979245.8],
        [True],
    )


def test_the_unit_of_a_sigma_is_applied():
    assert parse_tdm(XML_TDM.replace("0.02", "20 [mm]"), "x").sigma_m.tolist() == [0.02]


def test_an_entity_that_names_a_file_is_never_read(tmp_path):
    (tmp_path / "value").write_text("29979.2458")
    entity = f'<!DOCTYPE tdm [<!ENTITY r SYSTEM "{(tmp_path / "value").as_uri()}">]>\n<tdm'
    (tmp_path / "a.xml").write_text(XML_TDM.replace("<tdm", entity).replace("29979.2458", "&r;"))
    with pytest.raises(RingnavError, match="line 2: a DOCTYPE can bring in entities"):
        read_ranges(tmp_path / "a.xml")


def test_each_segment_is_a_link_and_an_assumed_sigma_is_reported(caplog):
    later = tdm(time=gst.isoformat(NOON + gst.MINUTE), PARTICIPANT_1="E01")
    log = parse_tdm(
        "\n".join([tdm(), later.replace("DATA_STOP", "ANGLE_1 = 2024-034T12:00:00 3\nDATA_STOP")]), "x"
    )
    assert (log.link.tolist(), log.sigma_m.tolist()) == ([0, 1], [0.05, 0.001])
    assert "2 segments have no 'COMMENT sigma_m" in caplog.text
    assert "1 observations that are no RANGE are left out: 'ANGLE_1'" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (tdm()[:-10], "line 9: the file is cut short"),
        (tdm(PATH="1,3"), "line 6: PATH needs 'PARTICIPANT_3'"),
        (tdm(TIME_SYSTEM="TDB"), "line 3: TIME_SYSTEM is 'TDB'"),
        (tdm(RANGE_MODULUS="300"), "line 7: RANGE_MODULUS 300 leaves the range ambiguous"),
        (tdm(TRANSMIT_DELAY_1="1e-6"), "line 7: 'TRANSMIT_DELAY_1' is not zero"),
        (tdm("29979245.8"), "line 9: RANGE '29979245.8' is too long for km"),
        (tdm("29979245.8 [m]"), "line 9: the unit is not"),
        (tdm(RANGE_MODULUS="300000 [m]"), "line 7: RANGE_MODULUS 300 leaves the range ambiguous"),
        (tdm(CORRECTION_RANGE="2 [RU]", CORRECTIONS_APPLIED="NO"), "the unit of CORRECTION_RANGE is 'RU'"),
        (
            tdm().replace("META_STOP", "TIME_SYSTEM = UTC\nMETA_STOP"),
            "'TIME_SYSTEM' has another value in line 3",
        ),
        (XML_TDM.replace("</data>", "<COMMENT>sigma_m = 1</COMMENT></data>"), "'SIGMA_M' has another value"),
        (tdm().replace("META_STOP\n", ""), "line 7: DATA_START does not follow META_STOP"),
        (tdm().replace("RANGE =", "ANGLE_1 ="), "holds no RANGE, only 'ANGLE_1'"),
        (tdm(PATH="1,2,3", PARTICIPANT_3="Other"), "line 6: PATH '1,2,3' is a three-way range"),
        (tdm(time="2024-02-03T13:00:00+01:00"), "line 9: .* names a zone or a scale, but TIME_SYSTEM is GPS"),
        (XML_TDM[:-30], "line 12: the XML is cut short"),
        (XML_TDM.replace("GPS", "TDB"), "line 6: TIME_SYSTEM is 'TDB'"),
        (XML_TDM.replace("<RANGE>", '<RANGE units="m">'), "line 11: the unit is not"),
        (XML_TDM.replace("2024-02-03T12:00:00", ""), "line 11: .* is not a time and a range"),
        (XML_TDM.replace("&amp;", "&other;"), "line 3: .* undefined entity"),
        (XML_TDM.replace("<body>", '<body><xi:include href="b.xml"/>'), "line 4: .* refers to another file"),
        (XML_TDM.replace("<body>", "<a>" * 30), "line 4: elements are nested deeper than the limit"),
        (XML_TDM.replace("Nemea", "x" * 200_000), "line 6: a value is longer than the limit"),
        (XML_TDM.replace("<body>", f'<body a="{"x" * 10**6}">'), "line 4: a tag or a comment is longer"),
        (XML_TDM.replace("tdm", "oem"), "is XML, but holds no Tracking Data Message"),
    ],
    ids=range(25),
)
def test_what_is_no_plain_range_is_refused(text, cause):
    with pytest.raises(RingnavError, match=cause):
        parse_tdm(text, "x")


@pytest.mark.parametrize(
    ("number", "cause"),
    [
        (4, "line 18: RANGE_UNITS is RU"),
        (6, "line 14: .* relayed range of 4 legs"),
        (8, "line 55: RANGE .* is too long for s"),
    ],
)
def test_each_example_of_the_standard_is_refused_for_its_own_reason(data, number, cause):
    with pytest.raises(RingnavError, match=cause):
        read_ranges(data / f"tdm/TDMExample{number}.txt")
