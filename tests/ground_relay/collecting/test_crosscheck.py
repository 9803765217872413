import pytest

from ground_relay.collecting.crosscheck import Round

NEAR, FAR = 0.004, 0.02


@pytest.mark.parametrize(
    ("replicas", "verdicts"),
    [
        ([("a", "x86", 0)], "unchecked"),
        ([("a", "x86", 0), ("a", "arm", 0)], "identical identical"),
        ([("a", "x86", 0), ("a", "x86", 0), ("b", "x86", 0)], "identical identical diverged"),
        ([("a", "x86", 0), ("a", "x86", 0), ("b", "arm", NEAR)], "identical identical close"),
        ([("a", "x86", 0), ("a", "x86", 0), ("b", "arm", FAR)], "identical identical diverged"),
        ([("a", "x86", 0), ("b", "arm", NEAR), ("c", "risc", FAR)], "close close diverged"),
        ([("a", "x86", 0), ("b", "x86", 0)], "disputed disputed"),
        ([("a", "x86", 0), ("a", "x86", 0), ("b", "arm", None)], "identical identical diverged"),
        (
            [("a", "x86", 0), ("a", "x86", 0), ("b", "x86", 0), *[("c", "arm", NEAR)] * 3],
            "close close diverged close close close",
        ),
    ],
)
def test_alike_processors_must_agree_exactly_and_unlike_ones_within_a_tolerance(replicas, verdicts):
    round_ = Round()
    for node, (digest, platform, off_m) in enumerate(replicas):
        positions_m = None if off_m is None else [2e7, 0, 0, 0, 2e7, off_m]
        round_.add(str(node), {"digest": digest, "platform": platform, "constellation_m": positions_m})
    assert [round_.verdict(str(node)) for node in range(len(replicas))] == verdicts.split()


def test_a_replica_is_held_only_to_those_that_have_heard_the_same_ranges():
    round_ = Round()
    for node, (basis, digest) in enumerate(["xa", "xa", "xa", "xa", "yb", "yb", "yc", "zd"]):
        round_.add(str(node), {"digest": digest, "basis": basis, "platform": "x86", "constellation_m": None})
    assert [round_.verdict(str(node)) for node in range(8)] == [*["identical"] * 6, "diverged", "unchecked"]
