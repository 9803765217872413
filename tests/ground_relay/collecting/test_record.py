import resource

import pytest

from ground_relay.collecting.record import Record
from navcore.errors import RingnavError
from navcore.wire import payloads
from tests import wired
from tests.live import messages_in


def test_a_full_disk_leaves_the_rinex_file_whole_and_a_restart_completes_it(tmp_path):
    run, messages = wired.run(), [wired.ephemeris("E01", k) for k in range(0, 40, 10)]
    parsed, files = (
        list(map(payloads.read_ephemeris, messages)),
        (tmp_path / "log", tmp_path / "ephemeris.rnx"),
    )
    record = Record(*files, lambda *_: None)
    record.add(wired.START_NS, [("header", wired.header())])
    record.flush(run, [])
    record.add(wired.START_NS, [("ephemeris", {"run": "r1", "ephemeris": body}) for body in messages])
    record.flush(run, parsed[:1])
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (files[1].stat().st_size + 1000, before[1]))
    try:
        with pytest.raises(RingnavError, match=r"cannot write .*ephemeris\.rnx"):
            record.flush(run, parsed[1:])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    record.close()
    assert files[1].read_text().partition("END OF HEADER")[2].count("\n") == 1 + 8
    record = Record(*files, lambda *_: None)
    record.flush(run, [])
    record.close()
    assert [e.iodnav for e in messages_in(tmp_path)] == [0, 10, 20, 30]
