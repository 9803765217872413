"""A scenario's true orbits: read from files, or integrated."""

from navcore.errors import RingnavError
from navcore.formats.truth import read_truth
from navcore.orbits.forces import propagate
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.scenario.earth_tables import true_table
from ringnav.scenario.model import Scenario
from sim_feed.truth.constellation import ECCENTRIC, Physics, count_epochs, select_satellites, walker_orbits
from sim_feed.truth.realistic import Realistic


def load_orbits(scenario: Scenario) -> tuple[TabulatedOrbits, int]:
    """The undisturbed truth of the scenario's satellites, and the time of the run's first epoch."""
    constellation, start_ns = scenario.constellation, scenario.known_start_ns
    orbits = read_truth(constellation.orbits, continuous=True) if constellation.orbits else None
    if start_ns is None:
        assert orbits
        start_ns = int(orbits.times_ns[0] + -orbits.times_ns[0] % scenario.interval_ns)
    end_ns = start_ns + scenario.duration_ns
    leave_out = () if orbits is None or constellation.eccentric else ECCENTRIC
    if orbits is None:
        orbits = walker_orbits(constellation.walker, start_ns, end_ns, _physics(scenario, start_ns))
    try:
        count_epochs(orbits, start_ns, scenario.duration_ns, scenario.interval_ns)
        return select_satellites(orbits, start_ns, end_ns, constellation.satellites, leave_out), start_ns
    except RingnavError as error:
        place = ", ".join(path.name for path in constellation.orbits) or scenario.name
        raise RingnavError(f"{place}: {error}") from None


def _physics(scenario: Scenario, start_ns: int) -> Physics:
    truth, earth = scenario.constellation.truth, scenario.estimator.earth
    if truth == "ideal" and earth:
        raise RingnavError(
            f"scenario {scenario.name}: the ideal truth lacks the rotation that uploaded EOP predict: "
            'leave out earth, or set constellation.truth to "realistic"'
        )
    if truth != "realistic" and not earth:
        return propagate
    return Realistic(true_table(start_ns, start_ns + scenario.duration_ns), scenario.seed).propagate
