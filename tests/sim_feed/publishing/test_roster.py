from navcore.wire import transport
from sim_feed.publishing.roster import Roster


def test_a_frozen_estimator_holds_its_peers_up_briefly_and_is_waited_for_at_the_end(monkeypatch):
    now_s = 0.0
    monkeypatch.setattr(transport.time, "monotonic", lambda: now_s)
    roster = Roster(["E01", "E02"], (), None, supervised=True)
    for node, at in (("relay", 64), ("E01", 64), ("E02", 0)):
        roster.greet(node, [node])
        roster.acknowledge(node, at)
    assert roster.slowest(1) == 0
    now_s += 5
    assert roster.slowest(1) == 64
    now_s += 1000
    assert not roster.all_done(64, closing=False)
    roster.acknowledge("E02", 64)
    assert roster.all_done(64, closing=False) and not roster.all_done(64, closing=True)
