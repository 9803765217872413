import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from navcore import gst
from navcore.measurement.header import RunHeader
from navcore.measurement.rangelog import NO_LINK, RangeLog
from tests.broadcasts import NOON, broadcast

NAMES = ("E01", "E02", "E03")
HEADER = RunHeader(NOON, 30 * gst.SECOND, 130, tuple(map(broadcast, NAMES)), ())


def log_of(rows):
    """From (seconds after noon, receiver, transmitter, link)."""
    seconds, receiver, transmitter, link = map(np.array, zip(*rows, strict=True))
    time_ns = NOON + np.round(seconds * gst.SECOND).astype(np.int64)
    return RangeLog(
        NAMES, time_ns, receiver, transmitter, 4e7 + seconds, np.full(len(rows), 1e-3), link
    ).tidy()


def grouped(rows):
    return [
        (e.received_ns.tolist(), e.receiver.tolist(), e.link.tolist()) for e in log_of(rows).epochs(HEADER)
    ]


def links(*seconds_and_receivers):
    log = log_of([(seconds, receiver, 2, NO_LINK) for seconds, receiver in seconds_and_receivers])
    return log.link_numbers(HEADER.interval_ns).tolist()


def test_an_epoch_ends_on_the_grid_and_each_range_keeps_its_time():
    epochs = list(log_of([(s, 0, 1, 5) for s in (-29.5, 0, 0.001, 30, 120)]).epochs(HEADER))
    assert [len(epoch) for epoch in epochs[:6]] == [2, 2, 0, 0, 1, 0]
    assert (epochs[1].sequence, epochs[1].time_ns) == (1, NOON + 30 * gst.SECOND)
    assert epochs[1].received_ns.tolist() == [NOON + 1_000_000, NOON + 30 * gst.SECOND]


def test_without_a_label_a_link_is_one_pair_over_consecutive_epochs():
    assert links((0, 0), (30, 0), (60, 1), (90, 0)) == [0, 0, 1, 2]


def test_a_link_outlives_slow_sampling_and_jitter_but_not_a_long_silence():
    assert links((0, 0), (300, 0), (600, 0), (3600, 0)) == [0, 0, 0, 1]
    assert links((29.9, 0), (45, 1), (60.1, 0)) == [0, 1, 0]


ROWS = st.lists(
    st.tuples(st.integers(0, 300), st.integers(0, 1), st.just(2), st.integers(NO_LINK, 3)),
    min_size=1,
    max_size=30,
)


@given(ROWS, st.randoms())
def test_the_order_of_rows_changes_nothing(rows, random):
    assert grouped(random.sample(rows, len(rows))) == grouped(rows)


@given(ROWS, st.integers(0, 10))
def test_no_epoch_depends_on_a_later_range(rows, last):
    rows = [(0, 0, 1, 9), *rows]
    assert grouped([row for row in rows if row[0] <= 30 * last])[: last + 1] == grouped(rows)[: last + 1]
