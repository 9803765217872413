"""Files that once gave a wrong result in silence, or a refusal for the wrong reason."""

from dataclasses import replace

import pytest

import ringnav
from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.messages.rinex import format_record, header_text, parse_rinex
from navcore.formats.navigation import read_ephemerides
from navcore.formats.products.antex import read_antex
from navcore.formats.products.sp3 import parse_sp3, write_sp3
from navcore.formats.ranges import read_ranges
from navcore.formats.tracking.range_csv import parse_range_csv
from navcore.formats.tracking.stations import parse_stations
from navcore.measurement.rangelog import NO_LINK
from navcore.message import fnav
from navcore.message.ephemeris import UNHEALTHY
from ringnav.offline.conversion import convert
from ringnav.scenario.antennas import antenna_offsets
from ringnav.scenario.first_guess import nearest_records
from tests.antennas import ANTEX_HEADER, antenna
from tests.broadcasts import NOON, clocks_of, orbits_of, whole
from tests.ranging_files import SINEX

HEADER, RECORD = header_text(NOON), format_record(whole())
RANGE = "2024-02-03T12:00:00,E01,E02,30000000.5,0.001"


@pytest.mark.parametrize("name", ["out.rnx", "out.rtcm3", "out.fnav"])
@pytest.mark.parametrize("sisa", [" " * 19, f"{0:19.12E}"], ids=["blank", "zero"])
def test_a_sisa_that_is_not_known_is_written_as_none(tmp_path, caplog, name, sisa):
    (tmp_path / "in.rnx").write_text(HEADER + RECORD.replace(f"{0.25:19.12E}", sisa))
    convert(tmp_path / "in.rnx", tmp_path / name)
    assert read_ephemerides(tmp_path / name)[0].sisa_m is None and "no accuracy prediction" in caplog.text


def test_rinexs_mark_for_unknown_is_no_value_and_a_rate_alone_is_no_clock():
    (record,) = parse_rinex(HEADER + format_record(whole(af0=0.9999e9, bgd_e5b_s=0.999999999999e9)), "x")
    assert not record.has_clock and record.bgd_e5b_s == 0 and record.sqrt_a == pytest.approx(whole().sqrt_a)


def test_a_clock_of_fewer_nines_is_missing_in_sp3(tmp_path):
    write_sp3(tmp_path / "a.sp3", replace(orbits_of(whole(), hours=1), clocks=clocks_of(whole())))
    text = (tmp_path / "a.sp3").read_text()
    row = next(line for line in text.splitlines() if line.startswith("PE05"))
    clocks = parse_sp3(text.replace(row, row[:46] + "  99999.999999"), "x").clocks
    assert clocks.times_ns[0] == NOON - 55 * gst.MINUTE


def test_marks_for_missing_in_tables():
    log = parse_range_csv(f"time,receiver,transmitter,range_m,sigma_m,link\n{RANGE},-1\n", "x")
    assert log.link.tolist() == [NO_LINK]
    with pytest.raises(RingnavError, match="line 2: the height -9999 m looks like a mark"):
        parse_stations("name,lat_deg,lon_deg,height_m\nQUITO,0,-78,-9999\n", "x")


@pytest.mark.parametrize(
    ("column", "cell", "heading"), [("time_system", "UTC", "time_utc"), ("Units", "km", "range_km")]
)
def test_a_column_that_states_another_unit_is_not_ignored(column, cell, heading):
    text = f"time,receiver,transmitter,range,sigma,{column}\n{RANGE},{cell}\n"
    with pytest.raises(RingnavError, match=f"line 2: .* name the column of .*s {heading}"):
        parse_range_csv(text, "x")
    assert len(parse_range_csv(text.replace(heading.partition("_")[0] + ",", heading + ",", 1), "x")) == 1


@pytest.mark.parametrize("zone", ["Z", "+00:00"])
def test_such_columns_do_no_harm_where_the_values_are_not_in_doubt(zone):
    row = RANGE.replace(":00,", f":00{zone},")
    log = parse_range_csv(f"time,receiver,transmitter,range_m,sigma_m,unit,time_scale\n{row},mm,UTC\n", "x")
    assert (log.time_ns.tolist(), log.range_m.tolist()) == ([NOON + 18 * gst.SECOND], [30000000.5])


@pytest.mark.parametrize("change", [{"af0": 1e-4}, {"m0": 1.0}, {"m0": 3.0}])
def test_of_two_records_with_one_toe_the_later_issue_is_the_first_guess(change):
    again, repeated = whole(transmit_ns=NOON + 5 * gst.MINUTE, **change), whole(transmit_ns=NOON + gst.HOUR)
    records = [whole(), again, repeated]
    assert nearest_records(records, NOON) == nearest_records(records[::-1], NOON) == {"E05": again}


def test_an_antenna_is_needed_only_for_a_satellite_that_is_scored(tmp_path):
    (path := tmp_path / "a.atx").write_text(ANTEX_HEADER + antenna("E05", "E205", (2020, 1, 1)))
    sick, truth = whole("E14", health=UNHEALTHY), orbits_of(whole(), whole("E14"))
    messages = [whole(), whole(transmit_ns=NOON + gst.HOUR)]
    assert ringnav.score([*messages, sick], truth, antenna=path)["radial_m"] == pytest.approx(0.886, abs=0.01)
    with pytest.raises(RingnavError, match="no antenna with E1 and E5a for E14"):
        ringnav.score([*messages, whole("E14")], truth, antenna=path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ANTEX_HEADER.replace("1.4", "2.0"), "is ANTEX version 2.0, which cannot be read: give version 1.4"),
        (
            ANTEX_HEADER + "".join(antenna("E05", svn, (2020, 1, 1)) for svn in ("E205", "E206")),
            "another antenna",
        ),
        (ANTEX_HEADER + antenna("E05", "E205", None, frequencies=("E01", "E01")), "'E01' is given above"),
        (
            ANTEX_HEADER
            + antenna("E05", "E205", None).replace(
                "120.00    -10.00    606.00", "  0.00      0.00      0.00"
            ),
            "no antenna with E1 and E5a for E05",
        ),
    ],
    ids=["version 2", "two entries", "one frequency twice", "zeros"],
)
def test_an_antenna_that_is_in_doubt_is_refused_for_its_own_reason(tmp_path, text, cause):
    (tmp_path / "a.atx").write_text(text)
    with pytest.raises(RingnavError, match=cause):
        antenna_offsets(tmp_path / "a.atx", ["E05"], NOON)


@pytest.mark.parametrize("name", ["bare-header", "ggto-invalid", "leap-stale"])
def test_page_4_of_altered_real_headers(data, tmp_path, name):
    convert(data / f"misread/nav-{name}.rnx", tmp_path / "a.fnav")
    counts = fnav.decode_page(bytes.fromhex((tmp_path / "a.fnav").read_text().split()[-1]))
    names = "leap_s leap_week leap_day next_leap_s gps_hour gps_a0_s gps_a1 gps_week"
    assert [counts[name] for name in names.split()] == [18, 137, 7, 18, 255, -1, -1, 63]


@pytest.mark.parametrize(
    ("ranges", "stations", "count", "median_m", "note"),
    [
        ("ranges-trom.csv", ["snx-issue-2020.snx", "snx-issue-2022.snx"], 20, 0, "the later issue"),
        ("ranges-trom.csv", ["snx-issue-2022.snx", "snx-issue-2020.snx"], 20, 0, "the later issue"),
        ("ranges-trom.csv", ["snx-last-week.snx"], 20, 0, "ends 5 days before"),
        ("pass-7306.np2", ["snx-no-epochs.snx"], 3, 0.0452, "no epochs say"),
        ("crd-released-again.np2", ["snx-no-epochs.good.snx"], 2, 0.0442, "a later release"),
        ("crd-same-start.np2", ["snx-no-epochs.good.snx"], 3, 0.0452, ""),
    ],
)
def test_residuals_of_altered_real_files(data, caplog, ranges, stations, count, median_m, note):
    laser = ranges.endswith("np2")
    truth = (
        "laser/nsgf.orb.etalon1.260418.v80.sp3.gz"
        if laser
        else "orbits/COD0MGXFIN_20222800000_01D_05M_ORB.SP3.gz"
    )
    files = [data / "misread" / name for name in (ranges, *stations)]
    result = ringnav.residuals(files[0], data / truth, files[1:], reflector=0.576 if laser else None)
    assert (result["count"], result["median_m"]) == (count, pytest.approx(median_m, abs=1e-4))
    assert note in caplog.text


@pytest.mark.parametrize(
    ("altered", "control"),
    [
        (("galileo.atx", "misread/clk-zero.clk.gz"), ("galileo.atx", "misread/clk-zero.good.clk.gz")),
        (("../misread/atx-no-unhealthy.atx.gz",), ("galileo.atx",)),
    ],
)
def test_altered_real_files_score_as_their_controls(data, altered, control):
    def scored(antex, *clocks):
        truth = [data / name for name in ("orbits/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz", *clocks)]
        navigation = data / "nav/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
        return ringnav.score(navigation, truth, skip="0", antenna=data / "antenna" / antex)

    result = scored(*altered)
    assert result == scored(*control) and result["sisre_orb_m"] == pytest.approx(0.1239, abs=1e-4)
    assert len(altered) == 1 or result["sisre_m"] == pytest.approx(0.0810, abs=1e-4)


def test_the_other_altered_real_files(data):
    assert read_ranges(data / "misread/tdm-correction-m.tdm").range_m == pytest.approx(
        [44479579.7463], abs=1e-5
    )
    with pytest.raises(RingnavError, match=r"version 2\.0.* version 1\.4"):
        read_antex(data / "misread/atx-version-2.atx.gz")


def test_residuals_name_the_station_and_not_the_truth_where_the_station_is_the_cause(tmp_path):
    (tmp_path / "a.snx").write_text(SINEX.replace("00:000:00000", "19:365:86399").replace("VEL", "XXX"))
    ranges = {"time": [NOON], "receiver": ["7839"], "transmitter": ["E05"], "range_m": [2.4e7], "sigma_m": 1}
    with pytest.raises(RingnavError, match=r"7839 has no solution in .* that holds on 2024-02-03$"):
        ringnav.residuals(ranges, orbits_of(whole()), tmp_path / "a.snx")
