"""What the range model and the integrity monitor are told, by a scenario, an option, a file or the wire."""

from dataclasses import replace

import pytest

from navcore.errors import RingnavError
from navcore.formats.tracking.stations import read_stations, write_stations
from navcore.measurement.header import Notice, Settings, Station
from navcore.message.status import Event, Status
from navcore.wire import payloads
from navcore.wire.envelope import Dropped
from ringnav.scenario.choices import chosen_settings, scenario_changes
from ringnav.scenario.loading import load_scenario
from ringnav.scenario.model import Scenario
from tests import wired

CHOICES = {"troposphere": "estimated", "terminal_offset": "-0.4, 0,1.1", "ignore_upload_health": True}
CHOSEN = {"troposphere": "estimated", "terminal_offset_m": (-0.4, 0.0, 1.1), "ignore_upload_health": True}


@pytest.mark.parametrize(("given", "seconds"), [("Never", None), ("10m", 600), ("30m", 1800)])
def test_options_scenarios_and_the_wire_give_the_same_settings(given, seconds):
    choices, expected = CHOICES | {"unmonitored": given}, Settings(**CHOSEN, unmonitored_s=seconds)
    scenario = load_scenario(changes=scenario_changes(choices))
    assert chosen_settings(choices) == replace(scenario.settings(), initial_sigma_m=300) == expected
    assert Scenario.model_validate(scenario.model_dump(mode="json")) == scenario
    run, notice = wired.run(), Notice("E02", wired.START_NS, wired.START_NS + 10**12)
    stations = (replace(run.header.stations[0], sigma_m=0.2),)
    run = replace(run, header=replace(run.header, settings=expected, notices=(notice,), stations=stations))
    assert payloads.read_run(wired.checked("header", payloads.run_body(run))) == run


def test_at_their_defaults_the_new_fields_are_not_on_the_wire():
    assert payloads.run_body(wired.run()) == wired.header()
    event, status = Event(1, "finding", "E01", "text"), Status("", 1.0, 1.0, 0, 0, 0.0, 0.0, None, "", ())
    assert set(payloads.record_body(event)) == {"time_ns", "kind", "subject", "text"}
    assert "alert" not in payloads.status_body(status)
    found, alert = replace(event, fault="clock", size=0.0), replace(status, alert=True)
    assert payloads.read_event(wired.checked("event", payloads.record_body(found))) == found
    assert payloads.read_status(payloads.status_body(alert)) == alert


@pytest.mark.parametrize(
    "choice",
    [
        *({"terminal_offset": text} for text in ("1,2", "a,b,c", "nan,0,0", "400,0,1100")),
        *({"unmonitored": text} for text in ("0", "soon", "30")),
        {"troposphere": "wet"},
    ],
    ids=str,
)
def test_a_bad_choice_is_refused_by_its_name_on_both_routes(choice):
    name = next(iter(choice)).replace("_", ".")
    with pytest.raises(RingnavError, match=name):
        chosen_settings(choice)
    with pytest.raises(RingnavError, match=name):
        load_scenario(changes=scenario_changes(choice))


def test_a_notice_of_a_satellite_that_the_run_lacks_is_dropped():
    with pytest.raises(Dropped, match="notices"):
        wired.run(notices=[{"satellite": "E09", "start_ns": 0, "end_ns": 1}])


def test_a_stations_sigma_may_be_in_any_unit_or_blank_and_reaches_a_scenario(tmp_path):
    (path := tmp_path / "stations.csv").write_text("name,x,y,z,Sigma (cm)\nA,6378137,0,0,5\nB,0,6378137,0,\n")
    stations = read_stations(path)
    assert stations == (Station("A", (6378137, 0, 0), sigma_m=0.05), Station("B", (0, 6378137, 0)))
    write_stations(path, stations)
    assert (
        tuple(site.station() for site in load_scenario(changes={"stations": str(path)}).stations) == stations
    )
    path.write_text("name,x,y,z,sigma_m\nA,6378137,0,0,-1\n")
    with pytest.raises(RingnavError, match=r"line 2.*sigma_m"):
        read_stations(path)
