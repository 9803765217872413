"""The wire's envelope: two frames, a topic and a msgpack map with a version. See docs/reference/protocol.md.

Nothing that arrives is trusted. `unpack` gives a body whose fields have the types in `SCHEMAS`, or
raises `Dropped` with the reason that it is counted under. Unknown fields are ignored, so that later
releases can add some without a new version.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgpack

from navcore.errors import RingnavError
from navcore.message.ephemeris import CLOCK_TERMS, PARAMETERS

VERSION = 1
MOST_BYTES = 4 << 20
_MOST_ABOUT_BYTES = 15 * MOST_BYTES
_LATEST_NS = 7 * 10**18  # in the year 2201

Body = dict[str, Any]
Check = Callable[[Any], object]


class Dropped(Exception):
    """A message that is counted under `reason` and otherwise ignored. `detail` names the field at fault."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(reason, detail)
        self.reason, self.detail = reason, detail
        self.body: Body = {}  # unchecked, if the message got as far as being a map

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}" if self.detail else self.reason


def _integer(lowest: int, highest: int) -> Check:
    return lambda value: type(value) is int and lowest <= value <= highest


def _text(longest: int) -> Check:
    return lambda value: type(value) is str and len(value) <= longest


def _number(value: Any) -> bool:
    if type(value) is float and not math.isfinite(value):
        raise Dropped("non-finite")
    return type(value) in (float, int)


def _optional_number(value: Any) -> bool:
    return value is None or _number(value)


def _finite_floats(values: list[Any]) -> bool:
    return set(map(type, values)) == {float} and math.isfinite(sum(values))


def _number_list(value: Any) -> bool:
    return type(value) is list and (_finite_floats(value) or all(map(_number, value)))


def _flag(value: Any) -> bool:
    return type(value) is bool


def _bytes(value: Any) -> bool:
    return type(value) is bytes


def _column(value: Any) -> bool:
    """A list whose entries `navcore.wire.payloads` checks all at once, which is many times faster."""
    return type(value) is list


def _optional(check: Check) -> Check:
    return lambda value: value is None or check(value)


def _list(check: Check) -> Check:
    return lambda value: type(value) is list and all(map(check, value))


def _vector(value: Any) -> bool:
    return _number_list(value) and len(value) == 3


def _numbers(value: Any) -> bool:
    return type(value) is dict and all(map(_optional_number, value.values()))


def _counts(value: Any) -> bool:
    return type(value) is dict and len(value) <= 32 and all(_name(k) and _count(n) for k, n in value.items())


class _Later(NamedTuple):
    """The check of a field that came after the first release. Where it is absent, it stays absent."""

    check: Check


def _later(**checks: Check) -> dict[str, _Later]:
    return {name: _Later(_optional(check)) for name, check in checks.items()}


def _map(**checks: Check | _Later) -> Check:
    always = {name: check for name, check in checks.items() if not isinstance(check, _Later)}
    later = {name: check.check for name, check in checks.items() if isinstance(check, _Later)}

    # Most fields are floats, and the usual case of all being finite is seen at once.
    numbers = [name for name, check in always.items() if check in (_number, _optional_number)]
    others = {name: check for name, check in always.items() if name not in numbers}

    def check_fields(value: Any) -> bool:
        if type(value) is not dict:
            return False
        unchecked = others if len(numbers) > 2 and _finite_floats(list(map(value.get, numbers))) else always
        try:
            for name, check in unchecked.items():
                if not check(value.setdefault(name, None)):
                    raise Dropped("malformed")
            for name, check in later.items():
                if name in value and not check(value[name]):
                    raise Dropped("malformed")
        except Dropped as drop:
            raise Dropped(drop.reason, f"{name}.{drop.detail}" if drop.detail else name) from None
        return True

    return check_fields


_name, _sentence = _text(256), _text(2000)
_count, _time = _integer(0, 2**53), _integer(0, _LATEST_NS)
_names = _list(_name)

_ephemeris = _map(
    satellite=_name,
    toe_ns=_time,
    transmit_ns=_optional(_time),
    iodnav=_integer(0, 1023),
    sisa_m=_optional_number,
    health=_integer(0, 511),
    **dict.fromkeys(PARAMETERS, _number),
    **_later(toc_ns=_time, **dict.fromkeys(CLOCK_TERMS, _number)),
)
_status = _map(
    reason=_sentence,
    used=_count,
    rejected=_count,
    digest=_name,
    **dict.fromkeys(
        ("sigma_radial_m", "sigma_horizontal_m", "residual_rms_m", "normalised_rms", "since_ground_s"),
        _optional_number,
    ),
    **_later(sigma_clock_m=_number, sigma_time_m=_number, alert=_flag),
)
_event = _map(time_ns=_time, kind=_name, subject=_name, text=_sentence, **_later(fault=_name, size=_number))
_notice = _map(satellite=_name, start_ns=_time, end_ns=_time)
_cost = _map(satellites=_count, epoch_cpu_s=_number, state_bytes=_optional(_count), memory_bytes=_count)
_replica = _optional(
    _map(
        digest=_name,
        platform=_name,
        constellation_m=_optional(_number_list),
        **_later(basis=_name, cost=_cost),
    )
)
_network = _map(
    contacts=_text(4096),
    hop_ns=_time,
    rate_bps=_number,
    loss=_number,
    lifetime_ns=_time,
    seed=_integer(0, 2**63),
)
_hearing = _map(
    settled=_count,
    sent_bits=_number,
    contact_s=_number,
    **dict.fromkeys(("listeners", "behind", "part", "agreed"), _column),
    **_later(of_epoch=_column, row=_column),
)
_groups = _list(_names)
_biases = _optional(_list(_map(owner=_sentence, value_m=_number, sigma_m=_number)))
_broadcast = _map(run=_name, ephemeris=_ephemeris, **_later(pages=_list(_bytes)))

SCHEMAS: dict[str, Check] = {
    # To the feed; `hello` goes to the relay too.
    "hello": _map(node=_name, satellites=_names, notes=_optional(_list(_event)), **_later(network=_flag)),
    "ack": _map(node=_name, next=_count),
    "backfill": _map(first=_count, count=_count),
    "outage": _map(
        run=_optional(_name),
        action=lambda value: value in ("start", "stop"),
        stations=_names,
        **_later(satellites=_names),
    ),
    # From the feed.
    "header": _map(
        run=_name,
        start_ns=_time,
        interval_ns=_integer(1, _LATEST_NS),
        epoch_count=_integer(1, 2**32),
        initial=_list(_ephemeris),
        stations=_list(_map(name=_name, position_m=_vector, **_later(laser=_flag, sigma_m=_number))),
        settings=_map(
            **dict.fromkeys(("method", "backend", "range_model", "biases"), _name),
            message_interval_s=_count,
            window_s=_count,
            initial_sigma_m=_number,
            **_later(
                clocks=_name,
                initial_clock_sigma_m=_number,
                health_limit_m=_number,
                station_tides=_flag,
                troposphere=_name,
                terminal_offset_m=_vector,
                unmonitored_s=_count,
                ignore_upload_health=_flag,
            ),
        ),
        external=_names,
        speed=_optional_number,
        lead_in=_count,
        epochs_port=_integer(0, 65535),
        ack_every=_integer(1, 2**32),
        **_later(antenna_m=_list(_vector), service=_numbers, earth=_map(), notices=_list(_notice)),
        **_later(network=_network),
    ),
    "head": _map(run=_name, next=_count, dropped=_counts, **_later(epoch_count=_count)),
    "epoch": _map(
        run=_name,
        sequence=_count,
        time_ns=_time,
        sent_unix_ns=_optional(_time),
        stations_off=_names,
        **dict.fromkeys(("received_ns", "receiver", "transmitter", "range_m", "sigma_m", "link"), _column),
        **_later(silent=_names, events=_list(_event), hearing=_hearing, cut_off=_groups),
        **_later(piece=_count, pieces=_integer(1, 2**20)),
    ),
    "switched": _map(time_ns=_time, stations_off=_names, **_later(cut_off=_groups)),
    "refused": _map(text=_sentence),
    # To the relay, and its answer.
    "report": _map(
        run=_name,
        node=_name,
        sequence=_count,
        previous=_optional(_count),
        messages=_list(_map(ephemeris=_ephemeris, status=_optional(_status))),
        events=_optional(_list(_event)),
        replica=_replica,
        biases=_biases,
        dropped=_optional(_counts),
    ),
    "score": _map(
        run=_name,
        time_ns=_time,
        sisre_orb_m=_optional_number,
        upload_m=_optional_number,
        **_later(
            **dict.fromkeys(("sisre_m", "clock_m", "time_offset_m", "position_m", "worst_ratio"), _number),
            fix_availability=_number,
        ),
    ),
    "receipt": _map(run=_name, next=_count, diverged=_optional(_count)),
    # From the relay, to subscribers and into the log.
    "ephemeris": _broadcast,
    "status": _map(satellite=_name, time_ns=_time, status=_status),
    "event": _event,
    "latest": _map(run=_optional(_name), satellites=_names, messages=_list(_broadcast)),
    "end": _map(run=_name, complete=_flag, dropped=_counts),
    # In the log alone.
    "withheld": _broadcast,
    "verdict": _map(
        node=_name,
        satellites=_names,
        sequence=_count,
        verdict=_name,
        heard_unix_ns=_time,
        replica=_replica,
        biases=_biases,
        dropped=_optional(_counts),
    ),
    "about": _map(),
}


def _from_numpy(value: Any) -> Any:
    """Msgpack takes Python's numbers alone. What else it cannot pack is given back, for it to refuse."""
    return value.item() if hasattr(value, "dtype") else value


def pack(topic: str, body: Body) -> list[bytes]:
    """The frames of a message. A topic is a kind of `SCHEMAS`, perhaps with a dot and a suffix."""
    return [topic.encode(), msgpack.packb({"version": VERSION, **body}, default=_from_numpy)]


def unpack(frames: Sequence[bytes], kinds: Sequence[str] | None = None) -> tuple[str, Body]:
    """The kind and the checked body of a message, which must be of one of `kinds` if those are given."""
    about = kinds is None and frames[0] == b"about"  # it lists a scenario's outages, and is never on the wire
    if sum(map(len, frames)) > (_MOST_ABOUT_BYTES if about else MOST_BYTES):
        raise Dropped("oversized")
    if len(frames) != 2:
        raise Dropped("malformed", "a message has two frames")
    try:
        body = msgpack.unpackb(frames[1])
    except (ValueError, TypeError, msgpack.UnpackException):
        raise Dropped("malformed", "not msgpack") from None
    if type(body) is not dict:
        raise Dropped("malformed", "not a map")
    try:
        return _checked(frames[0], body, kinds), body
    except Dropped as drop:
        drop.body = body
        raise


def _checked(topic: bytes, body: Body, kinds: Sequence[str] | None) -> str:
    if type(body.get("version")) is not int:
        raise Dropped("malformed", "version")
    if (version := body.pop("version")) != VERSION:
        raise Dropped("version", str(version))
    kind = topic.partition(b".")[0].decode("ascii", "replace")
    if kind not in (SCHEMAS if kinds is None else kinds):
        raise Dropped("malformed", "topic")
    SCHEMAS[kind](body)
    return kind


def check_own(kind: str, body: Body, what: str) -> None:
    """Refuse to send what every receiver would drop, and then wait for in vain."""
    try:
        unpack(pack(kind, body))
    except (Dropped, OverflowError, UnicodeError) as error:
        raise RingnavError(f"{what} cannot be sent ({error})") from None
