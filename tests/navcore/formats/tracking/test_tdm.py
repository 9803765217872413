import pytest

from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.errors import RingnavError
from navcore.formats.ranges import read_ranges
from navcore.formats.tracking.tdm import parse_tdm
from tests.broadcasts import NOON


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
        tdm(time="2024-02-03T11:59:42Z", TIME_SYSTEM="UTC"),
        tdm(time="2024-02-03T12:00:19", TIME_SYSTEM="TAI"),
        tdm(time="2024-02-03T12:00:51.184", TIME_SYSTEM="TT"),
        tdm(time="2024-02-03T11:59:59.9", TIMETAG_REF="TRANSMIT"),
        tdm("0.1", RANGE_UNITS="s"),
        tdm("2.99792458E4 [km]"),
        tdm(PARTICIPANT_1="E05", PARTICIPANT_2="NEMEA", PATH="2, 1"),
        tdm("29977.2458", CORRECTION_RANGE="2.0", CORRECTIONS_APPLIED="NO"),
        tdm(CORRECTION_RANGE="2.0", CORRECTIONS_APPLIED="YES", RANGE_MODULUS="0", RECEIVE_DELAY_2="0.0"),
    ],
    ids=range(12),
)
def test_forms_of_one_range(text):
    log = parse_tdm(text, "x")
    assert (log.names[log.transmitter[0]], log.names[log.receiver[0]]) == ("NEMEA", "E05")
    assert log.time_ns.tolist() == [NOON]
    assert log.range_m[0] == pytest.approx(LIGHT_SPEED / 10, abs=1e-6)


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
        (tdm().replace("META_STOP\n", ""), "line 7: DATA_START does not follow META_STOP"),
        (tdm().replace("RANGE =", "ANGLE_1 ="), "holds no RANGE, only 'ANGLE_1'"),
    ],
    ids=range(9),
)
def test_what_is_no_plain_one_way_range_is_refused(text, cause):
    with pytest.raises(RingnavError, match=cause):
        parse_tdm(text, "x")


@pytest.mark.parametrize(
    ("number", "cause"),
    [
        (4, "line 18: RANGE_UNITS is RU"),
        (6, "line 14: .* relayed range of 4 legs"),
        (8, "line 42: .* a two-way range"),
    ],
)
def test_each_example_of_the_standard_is_refused_for_its_own_reason(data, number, cause):
    with pytest.raises(RingnavError, match=cause):
        read_ranges(data / f"tdm/TDMExample{number}.txt")
