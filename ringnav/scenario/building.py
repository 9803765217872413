"""From a scenario to its simulator."""

from navcore.errors import RingnavError
from ringnav.scenario.choices import equipped
from ringnav.scenario.model import Scenario
from ringnav.scenario.true_orbits import load_orbits
from sim_feed.ranges.simulator import Simulator


def build_simulator(scenario: Scenario) -> Simulator:
    orbits, start_ns = load_orbits(scenario)
    stations = tuple(site.station() for site in scenario.stations)
    try:
        simulator = Simulator(scenario, orbits, start_ns, stations, scenario.settings())
        simulator.header = equipped(simulator.header, dict(scenario.estimator))
        return simulator
    except RingnavError as error:
        raise RingnavError(f"scenario {scenario.name}: {error}") from None
