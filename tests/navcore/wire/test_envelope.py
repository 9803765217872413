import math
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from navcore.errors import RingnavError
from navcore.wire import envelope, payloads
from navcore.wire.address import Address
from navcore.wire.epochs import epoch_body, read_epoch
from tests import wired


def epoch_in(frames):
    return read_epoch(envelope.unpack(frames, ["epoch"])[1], wired.run())


def test_a_header_and_an_epoch_are_written_as_the_protocol_spells_them():
    assert payloads.run_body(wired.run()) == wired.header()
    epoch = epoch_in(wired.frames("epoch", **wired.epoch(3)))
    assert (epoch.range_m.dtype, epoch.link.dtype) == (np.float64, np.int64)
    assert epoch.range_m.flags.c_contiguous and epoch.receiver.flags.c_contiguous
    topic, body = envelope.pack("epoch", epoch_body("r1", epoch, [], None))
    assert (topic, msgpack.unpackb(body)) == (b"epoch", {"version": 1, **wired.epoch(3)})


def test_an_epoch_may_be_empty_and_may_have_fields_of_a_later_release():
    empty = dict.fromkeys(("received_ns", "receiver", "transmitter", "range_m", "sigma_m", "link"), ())
    epoch = epoch_in(wired.frames("epoch", **wired.epoch(0, **empty, doppler_hz=[1.0])))
    assert len(epoch) == 0 and epoch.receiver.dtype == np.int64


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"version": 2}, "version"),
        ({"version": True}, "malformed"),
        ({"range_m": [math.nan, 1.0]}, "non-finite"),
        ({"sigma_m": [math.inf, 1.0]}, "non-finite"),
        ({"sigma_m": [-1.0, 1.0]}, "malformed"),
        ({"range_m": [1.0]}, "malformed"),
        ({"range_m": ["1", "2"]}, "malformed"),
        ({"receiver": [0, 4]}, "malformed"),
        ({"receiver": [-1, 0]}, "malformed"),
        ({"receiver": [1, 1]}, "malformed"),
        ({"receiver": [0.5, 1]}, "malformed"),
        ({"link": [2**64 - 1, 0]}, "malformed"),
        ({"received_ns": [wired.START_NS + 1] * 2}, "malformed"),
        ({"sequence": 1}, "malformed"),
        ({"run": "r2"}, "other-run"),
        ({"padding": bytes(envelope.MOST_BYTES)}, "oversized"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else value,
)
def test_a_bad_epoch_is_dropped_for_its_reason(changes, reason):
    with pytest.raises(envelope.Dropped) as caught:
        epoch_in(wired.frames("epoch", **wired.epoch(0) | changes))
    assert caught.value.reason == reason


def test_deep_nesting_and_a_huge_announced_length_are_malformed():
    for body in (b"\x91" * 100_000 + b"\x00", b"\xdd\xff\xff\xff\xff"):
        with pytest.raises(envelope.Dropped, match="malformed"):
            envelope.unpack([b"epoch", body])


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=3)
    | st.binary(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from(sorted(wired.epoch(0))), VALUES)
def test_an_epoch_with_any_value_in_any_field_is_dropped_or_safe_to_index_with(name, value):
    with suppress(envelope.Dropped):
        epoch = epoch_in(wired.frames("epoch", **wired.epoch(0) | {name: value}))
        assert {*epoch.receiver, *epoch.transmitter} <= {0, 1, 2, 3}
        assert np.isfinite(epoch.range_m + epoch.sigma_m).all()


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.integers(0, 255), st.booleans())
def test_a_damaged_header_is_dropped_or_usable(place, byte, cut):
    topic, body = wired.frames("header", **wired.header())
    place %= len(body)
    damaged = body[:place] + (b"" if cut else bytes([byte]) + body[place + 1 :])
    with suppress(envelope.Dropped):
        run = payloads.read_run(envelope.unpack([topic, damaged])[1])
        assert not cut and all(np.isfinite(e.parameters).all() for e in run.header.initial)


@pytest.mark.parametrize(
    ("text", "url", "loopback"),
    [
        ("7700", "tcp://127.0.0.1:7700", True),
        ("tcp://localhost:1", "tcp://127.0.0.1:1", True),
        ("[::1]:5", "tcp://[::1]:5", True),
        ("*:5", "tcp://0.0.0.0:5", False),
        ("127.0.0.1.example:5", "tcp://127.0.0.1.example:5", False),
    ],
)
def test_addresses(text, url, loopback):
    assert (Address.parse(text).url(), Address.parse(text).loopback) == (url, loopback)


@pytest.mark.parametrize("text", ["", "host", "host:70000", "udp://host:1", "::1:5"])
def test_what_is_no_address_is_refused(text):
    with pytest.raises(RingnavError, match="not an address"):
        Address.parse(text)
