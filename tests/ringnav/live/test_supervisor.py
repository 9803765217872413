import os
import signal

from ringnav.live import supervisor


def test_a_child_that_stays_frozen_is_named_and_restarted(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(supervisor, "_LOOK_EVERY_S", 0.01)
    monkeypatch.setattr(supervisor, "_FROZEN_FOR_S", 0)
    monkeypatch.setattr(supervisor.gc, "freeze", lambda: None)

    def work():
        if not (tmp_path / "again").exists():
            (tmp_path / "again").touch()
            os.kill(os.getpid(), signal.SIGSTOP)

    restarted = []
    with supervisor.Supervisor() as parent:
        parent.start("E01", work)
        parent.watch("E01", print, restarted.append)
    assert restarted == ["E01"] and "the process E01 is stopped" in caplog.text
