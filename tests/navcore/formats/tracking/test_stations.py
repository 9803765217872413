import numpy as np
import pytest

from navcore.errors import RingnavError
from navcore.formats.tracking.stations import read_stations, write_stations
from navcore.measurement.header import Station

CLEAN = """name,x_m,y_m,z_m
Tromsø,2103190.3075,721723.8038,5958083.2785
Nemea,4654964.8469,1939581.5633,3892482.5779
"""
EXPECTED = (
    Station("NEMEA", (4654964.8469, 1939581.5633, 3892482.5779)),
    Station("TROMSØ", (2103190.3075, 721723.8038, 5958083.2785)),
)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "stations.csv").write_text(text, "cp1252")
        return read_stations(tmp_path / "stations.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "Our stations\n\n" + CLEAN.replace(",", ";").replace(".", ",").upper(),
        CLEAN + CLEAN,
        CLEAN.replace("_m", ""),
    ],
    ids=range(4),
)
def test_a_list_is_the_same_however_it_was_saved(read, text):
    assert read(text) == EXPECTED


def test_a_list_that_is_cut_inside_its_last_number_is_reported(read, caplog):
    assert read(CLEAN[:-1]) == EXPECTED and not caplog.text
    read(CLEAN[:-3])
    assert "line 3: z_m has fewer decimals" in caplog.text


def test_a_list_comes_back(tmp_path):
    write_stations(tmp_path / "a.csv", EXPECTED[::-1])
    assert read_stations(tmp_path / "a.csv") == EXPECTED


@pytest.mark.parametrize("row", ["Papeete;-17,58;-149,61;98,5", "Papeete;-17,580;210,390;98,500"])
def test_geodetic_coordinates_lie_on_the_wgs_84_ellipsoids_normal(read, row):
    (station,) = read("Name;Lat (deg);Lon (deg);Height (m)\n" + row)
    lon, lat = np.radians([-149.61, -17.58])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    axes_m = np.array([6_378_137.0, 6_378_137.0, 6_356_752.314245])
    foot_m = axes_m**2 * up / np.linalg.norm(axes_m * up)
    assert station.position_m == pytest.approx(foot_m + 98.5 * up, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,x_m,y_m,z_m\nA,2103.19,721.72,5958.08", "line 2: A is .* looks like kilometres"),
        ("name,x_m,y_m,z_m\nA,69.66,18.94,100", "line 2: A is .* not on the ground"),
        ("name,lat_deg,lon_deg,height_m\nA,-149.61,-17.58,0", "line 2: latitude -149.61"),
        (CLEAN.replace("Nemea", "TROMSØ"), "line 3: TROMSØ is listed above with another position"),
        (CLEAN.replace("Nemea", "e5"), "line 3: E05 is a satellite's name"),
        (CLEAN.replace("z_m", "w"), "line 1: the header has no z_m"),
    ],
    ids=range(6),
)
def test_a_doubtful_list_is_refused_with_its_line(read, text, cause):
    with pytest.raises(RingnavError, match=cause):
        read(text)
