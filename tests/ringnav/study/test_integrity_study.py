"""`study integrity`: its plan, its branches, its statistics and its files."""

import csv
import json

import pytest
from scipy.stats import binomtest

from estimator.methods.custom.loading import admit
from navcore import gst
from navcore.errors import RingnavError
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from ringnav.scoring.message_rows import from_rows
from ringnav.study.integrity.branches import Trunk
from ringnav.study.integrity.campaign import study_integrity
from ringnav.study.integrity.cases import Timing, chosen_kinds, plan_cases
from ringnav.study.integrity.kinds import KINDS, OUTAGE, SETTLED
from ringnav.study.integrity.tables import summarise, upper_bound
from ringnav.study.trial import run_trial
from tests.live import scenario_file
from tests.ringnav import own_methods

SMALL = {"constellation.walker.count": 12}


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("navigate", hours=2, changes=SMALL)


@pytest.fixture(scope="module")
def header(scenario):
    return build_simulator(scenario).header


@pytest.fixture(scope="module")
def trunk(scenario):
    return Trunk(scenario)


def test_in_four_seeds_each_size_of_each_kind_meets_each_of_its_onsets(header):
    cases = [case for seed in range(4) for case in plan_cases(header, seed, list(KINDS))]
    for kind in KINDS.values():
        own = [case for case in cases if case.kind == kind.name]
        assert {(c.step, c.onset) for c in own} == {(step, o) for step in range(4) for o in kind.onsets}
        assert all(kind.sizes[0] <= (case.size or 0) <= kind.sizes[1] for case in own)
    assert {case.start_ns % (5 * gst.MINUTE) for case in cases} == set(
        range(0, 5 * gst.MINUTE, 30 * gst.SECOND)
    )
    assert {name for case in cases for name in case.victims} == set(header.ends)
    assert all(gst.parse_duration(table["start"]) < case.end_ns for case in cases for table in case.tables)
    assert plan_cases(header, 2, ["thrust"]) == [c for c in cases if (c.seed, c.kind) == (2, "thrust")]


def test_no_fault_acts_before_its_run_branches_off(header, trunk):
    """Each fault must also be one that the simulator takes."""
    timing = Timing.of(header)
    plain = {outage: trunk.simulator((), outage) for outage in (False, True)}
    for case in plan_cases(header, 0, list(KINDS), at_once=2)[::2] + plan_cases(header, 0, list(KINDS))[::4]:
        faulty = trunk.simulator(case.tables, case.onset == OUTAGE)
        assert len(faulty.faults) >= len(case.tables) >= 1 + bool(case.second)
        if before := timing.onsets_ns[case.onset] // header.interval_ns:
            epochs = (each.epoch(before - 1) for each in (faulty, plain[case.onset == OUTAGE]))
            assert len({epoch.range_m.tobytes() for epoch in epochs}) == 1, case


@pytest.mark.parametrize(("kind", "onset"), [("announced-manoeuvre", OUTAGE), ("station-position", SETTLED)])
def test_a_branch_gives_the_messages_of_the_whole_run_with_its_fault(header, trunk, kind, onset):
    case = next(case for case in plan_cases(header, 0, [kind]) if case.onset == onset)
    outages = [case.outage] * (onset == OUTAGE)
    changes = SMALL | {"faults": list(case.tables)}
    whole = run_trial(load_scenario("navigate", hours=2, outages=outages, changes=changes)).ephemerides
    branch = [message for rows in trunk.branch(case)[1].messages for message in from_rows(rows)][12:]
    span_ns = branch[0].transmit_ns, header.start_ns + case.end_ns
    assert len(branch) >= 36 and branch == [e for e in whole if span_ns[0] <= e.transmit_ns <= span_ns[1]]


def test_a_method_that_makes_no_snapshot_gets_the_figures_of_one_that_does():
    figures = []
    for method in (own_methods.Upload, own_methods.Saved):
        scenario = load_scenario(hours=1, method=admit(method), changes={"constellation.walker.count": 3})
        cases = plan_cases(build_simulator(scenario).header, 0, ["orbit-jump"])
        figures.append(Trunk(scenario).figures(next(case for case in cases if case.onset == OUTAGE)))
    assert figures[0] == figures[1] and figures[0]["healthy_messages"]


def test_a_jump_that_no_range_can_show_is_counted_as_misleading(header, trunk):
    cases = (case for seed in range(3) for case in plan_cases(header, seed, ["unwatched-clock-jump"]))
    case = next(case for case in cases if case.onset == SETTLED and case.step == 3)
    figures = trunk.figures(case)
    assert figures["misleading"] >= 1 and figures["time_to_alert_s"] > 60
    assert figures["worst_m"] == pytest.approx(case.size, abs=0.5)
    assert figures["others_availability"] == 1 and figures["others_sisre_m"] < 0.2
    assert 0 < figures["worst_time_ratio"] < 10  # the jump is not charged to the common time


@pytest.mark.parametrize(("failures", "trials"), [(0, 1000), (3, 40), (5, 5)])
def test_the_confidence_bound_is_scipys_exact_one(failures, trials):
    exact = binomtest(failures, trials, alternative="less").proportion_ci(0.95).high
    assert upper_bound(failures, trials) == pytest.approx(exact)


def test_the_least_size_detected_and_the_total_which_leaves_out_what_cannot_be_seen():
    def run(kind, size, found_s, misleading=0):
        zeros = "healthy_messages beyond_bound worst_m worst_ratio time_to_alert_s alerts findings"
        blank = dict.fromkeys(
            ("unhealthy_after_s", "others_availability", "others_sisre_m", "worst_time_ratio")
        )
        own = {"kind": kind, "size": size, "found_after_s": found_s, "misleading": misleading}
        return dict.fromkeys(zeros.split(), 0) | blank | own | {"onset": SETTLED}

    runs = [run("thrust", size, found_s) for size, found_s in ((1, None), (2, 0), (3, None), (4, 30))]
    result = summarise([*runs, run("thrust", 5, 30, misleading=2), run("small-tag-shift", 1, None, 7)])
    row = result["kinds"][0]
    assert (row["least_detected"], row["always_detected_from"], row["detected_runs"]) == (2, 4, 3)
    assert [result["faulty"][key] for key in ("runs", "misleading", "misleading_runs")] == [5, 2, 1]


def test_faults_that_a_run_cannot_have_are_left_out_or_refused(tmp_path):
    plain = load_scenario(hours=1, changes=SMALL | {"stations": []})
    assert {"clock-jump", "station-delay"}.isdisjoint(chosen_kinds([], build_simulator(plain).header))
    for kinds, words in ((["clock-jump"], "needs --clocks estimated"), (["thurst"], "did you mean thrust")):
        with pytest.raises(RingnavError, match=words):
            study_integrity([plain], tmp_path / "out", kinds=kinds, notify=print)
    with pytest.raises(RingnavError, match="needs a run of 1h or more"):
        study_integrity([load_scenario(hours=0.5, changes=SMALL)], tmp_path / "out", notify=print)
    assert not (tmp_path / "out").exists()


def test_the_command_writes_its_tables_and_resumes_to_the_same_ones(cli, tmp_path):
    file = scenario_file(tmp_path, 'duration = "1h"\nconstellation.walker.count = 12')
    out = tmp_path / "out"
    command = "study", "integrity", file, "--faults", "none,Orbit-Jump", "--out", out, "--workers", 1
    done = cli(*command, "--seeds", 2)
    assert done.returncode == 0 and "of 8 runs" in done.stdout, done.stderr
    table = (out / "runs.csv").read_text()
    assert [row["kind"] for row in csv.DictReader(table.splitlines())] == (["none"] + ["orbit-jump"] * 4) * 2
    assert json.loads((out / "integrity.json").read_text())["fault_free"]["healthy_messages"] > 100
    assert (out / "integrity.png").read_bytes().startswith(b"\x89PNG")

    journal = (out / "journal.jsonl").read_bytes()
    (out / "journal.jsonl").write_bytes(journal[: len(journal) // 2])
    told, options = [], {"kinds": ["none", "orbit-jump"], "workers": 1}
    study_integrity([load_scenario(file, seed=seed) for seed in (0, 1)], out, notify=told.append, **options)
    assert "Resuming" in told[0] and (out / "runs.csv").read_text() == table
    with pytest.raises(RingnavError, match="another study"):
        study_integrity([load_scenario(file, method="batch")], out, notify=print, **options)
