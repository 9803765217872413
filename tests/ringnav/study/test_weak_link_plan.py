"""A link plan that cannot hold the constellation's shape is never taken for one that can."""

from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import run_trial


def test_two_links_within_each_plane_end_in_unhealthy_messages_that_say_why():
    trial = run_trial(load_scenario(hours=3, changes={"links.plan": "fixed", "links.terminals": 2}))
    reasons = [message.status.reason for message in trial.messages[-24:] if not message.ephemeris.healthy]
    assert len(reasons) > 12
    assert all(
        "cannot hold the constellation's shape" in reason and "3 parts" in reason for reason in reasons
    )
    assert trial.summary["integrity"]["misleading"] == 0


def test_dynamic_serves_on_them_with_a_sisa_that_is_wide_and_holds():
    def figures(plan):
        changes = {"constellation.truth": "realistic"} | plan
        return run_trial(load_scenario(hours=3, method="dynamic", changes=changes)).figures("2h")

    weak, ring = figures({"links.plan": "fixed", "links.terminals": 2}), figures({})
    assert weak.median_sisa_m > 3 * ring.median_sisa_m
    assert weak.within_3_sisa == 1
