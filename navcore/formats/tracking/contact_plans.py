"""Contact plans, in ION's text form (ionrc) and in HDTN's JSON.

Node n is satellite En, and relative times count from the run's start. ION's rates are in bytes a second,
and its dates in UTC. HDTN's rates are in bits a second.
"""

import json
import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from itertools import chain

import numpy as np

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.output import write_lines
from navcore.formats.files.text import FilePath, lines, quote, read_text
from navcore.measurement.contacts import Contacts

_NODE = re.compile(r"(?:IPN:|E)?0*(\d{1,20})(?:\.0+)?", re.ASCII)
_DATE = re.compile(r"(\d{4})[/-](\d\d?)[/-](\d\d?)[-T](\d\d?):(\d\d?):(\d\d?(?:\.\d*)?)Z?", re.ASCII)
_JSON = re.compile(r"^[ \t]*[{\[]", re.MULTILINE)
_LONGEST_S = 2**32  # ION's own limit
_MOST_RATE = 1e15
_FORMS = {"contact": "START STOP FROM TO RATE", "range": "START STOP FROM TO SECONDS"}
_HDTN_KEYS = ("startTime", "endTime", "source", "dest", "rateBitsPerSec")


def node_number(satellite: str) -> int:
    """5 for E05, and 100 for EA0."""
    return int(satellite[1], 36) * 10 + int(satellite[2])


class _Plan:
    """Gathers a file's entries. Its methods raise ValueError, and the caller adds the place."""

    def __init__(self, satellites: Sequence[str], start_ns: int) -> None:
        self.satellites, self.reference_ns = satellites, start_ns
        self._index = {str(node_number(name)): k for k, name in enumerate(satellites)}
        self._index |= {name: k for k, name in enumerate(satellites)}
        self._spans: list[tuple[int, int, int, int]] = []
        self._rates_bps: list[float] = []
        self._ranges: dict[tuple[int, int], list[tuple[int, int, int]]] = defaultdict(list)

    def node(self, word: str) -> int:
        if (index := self._index.get(word)) is None:
            match = _NODE.fullmatch(word.upper())
            if (index := self._index.get(match[1] if match else word.upper())) is None:
                known = " ".join(self.satellites)
                raise ValueError(f"node {quote(word)} is unknown: node n is En, and the run has {known}")
        return index

    def instant(self, word: str) -> int:
        if ":" not in word:
            return self.reference_ns + round(_number(word, "a time", _LONGEST_S) * gst.SECOND)
        try:
            if not (date := _DATE.fullmatch(word.upper())):
                raise ValueError("write +SECONDS or yyyy/mm/dd-hh:mm:ss")
            year, month, day, hour, minute = map(int, date.groups()[:5])
            return gst.from_utc(gst.from_calendar(year, month, day, hour, minute, float(date[6])))
        except ValueError as error:
            raise ValueError(f"{quote(word)} is not a time: {error}") from None

    def span(self, what: str, words: Sequence[str]) -> tuple[int, int, int, int]:
        start_ns, end_ns = self.instant(words[0]), self.instant(words[1])
        if end_ns < start_ns:
            raise ValueError(f"the {what} ends at {words[1]}, before it starts at {words[0]}")
        if end_ns >= 2**63:
            raise ValueError(f"the {what} ends centuries after the run")
        return start_ns, end_ns, self.node(words[2]), self.node(words[3])

    def add_contact(self, words: Sequence[str], bits_a_unit: int) -> None:
        span, rate = self.span("contact", words), _number(words[4], "a rate", _MOST_RATE)
        if span[0] < span[1] and span[2] != span[3]:  # ION's plans give each node a contact with itself
            self._spans.append(span)
            self._rates_bps.append(rate * bits_a_unit)

    def add_range(self, words: Sequence[str]) -> None:
        start_ns, end_ns, one, other = self.span("range", words)
        light_time_ns = round(_number(words[4], "a light time", _LONGEST_S) * gst.SECOND)
        self._ranges[one, other].append((start_ns, end_ns, light_time_ns))

    def _light_time_ns(self, start_ns: int, transmitter: int, receiver: int) -> int:
        """A range from the lower node to the higher holds both ways, unless the way back has its own."""
        ends = transmitter, receiver
        for pair in (
            (ends, ends[::-1]) if self.satellites[receiver] < self.satellites[transmitter] else [ends]
        ):
            ranges = self._ranges.get(pair, [])
            if (k := bisect_right(ranges, (start_ns, math.inf))) and start_ns < ranges[k - 1][1]:
                return ranges[k - 1][2]
        return 0

    def contacts(self) -> Contacts:
        for ranges in self._ranges.values():
            ranges.sort()
        light_time_ns = np.array([self._light_time_ns(s, a, b) for s, _, a, b in self._spans], np.int64)
        start_ns, end_ns, transmitter, receiver = np.array(self._spans, np.int64).reshape(-1, 4).T
        table = Contacts(start_ns, end_ns, transmitter, receiver, np.array(self._rates_bps), light_time_ns)
        return table.rows(np.lexsort((table.rate_bps, end_ns, receiver, transmitter, start_ns)))


def _number(word: str, what: str, most: float) -> float:
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not 0 <= value <= most:
        raise ValueError(f"{quote(word)} is not {what}: it must be a plain number from 0 to {most:g}")
    return value


def read_contacts(
    path: FilePath, satellites: Sequence[str], start_ns: int, needed: Container[str] | None = None
) -> Contacts:
    """A plan among `satellites`. Each of them, or of those `needed`, must have a contact in it.

    The content tells the form.
    """
    text, plan = read_text(path), _Plan(satellites, start_ns)
    (_read_hdtn if _JSON.search(text, 0, 1000) else _read_ion)(text, path, plan)
    if not len(contacts := plan.contacts()):
        raise RingnavError(
            f"{path} holds no contact: write lines of 'a contact {_FORMS['contact']}', or HDTN's JSON"
        )
    linked = set(np.union1d(contacts.transmitter, contacts.receiver).tolist())
    needed = satellites if needed is None else needed
    if alone := [name for k, name in enumerate(satellites) if k not in linked and name in needed]:
        raise RingnavError(
            f"{path} has no contact at all for {', '.join(alone)}: give each satellite one, or leave those"
            " out of the run"
        )
    return contacts


def _read_ion(text: str, path: FilePath, plan: _Plan) -> None:
    for number, line in enumerate(lines(text, path), 1):
        try:
            _take_command(line.partition("#")[0].split(), plan)
        except ValueError as error:
            raise RingnavError(f"{path} line {number}: {error}") from None


def _take_command(words: list[str], plan: _Plan) -> None:
    """Commands that are no part of a plan are passed over, as ION's files hold many."""
    if words and words[0].startswith("@"):
        plan.reference_ns = plan.instant("".join(words)[1:])
    if len(words) < 2 or words[0].lower() != "a":
        return
    kind, values = words[1].lower(), words[2:]
    if kind not in _FORMS:
        if len(values) >= 5 and values[0].startswith("+"):
            raise ValueError(f"{quote(words[1])} is neither contact nor range")
    elif not 5 <= len(values) <= 5 + (kind == "contact"):  # a contact may have a confidence
        raise ValueError(f"a {kind} has {_FORMS[kind]}, but this has {len(values)} values")
    elif kind == "range":
        plan.add_range(values)
    elif values[0] != "-1" and values[1] != "0":  # these two mark a contact that is not scheduled
        plan.add_contact(values, 8)


def _read_hdtn(text: str, path: FilePath, plan: _Plan) -> None:
    try:
        content = json.loads(text, parse_int=str, parse_float=str)
    except json.JSONDecodeError as error:
        raise RingnavError(f"{path} line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise RingnavError(f"{path} is nested too deeply for a contact plan") from None
    entries = _by_plain_key(content).get("contacts") if isinstance(content, dict) else content
    if not isinstance(entries, list):
        raise RingnavError(f'{path}: a plan in JSON is an object whose "contacts" is a list')
    for number, entry in enumerate(entries, 1):
        try:
            _take_entry(entry, plan)
        except ValueError as error:
            raise RingnavError(f"{path}, entry {number} of contacts: {error}") from None


def _by_plain_key(entry: dict[str, object]) -> dict[str, object]:
    return {key.strip().lower(): value for key, value in entry.items()}


def _take_entry(entry: object, plan: _Plan) -> None:
    values = _by_plain_key(entry) if isinstance(entry, dict) else {}
    if lacking := [key for key in _HDTN_KEYS if values.get(key.lower()) is None]:
        raise ValueError(f"it has no {', '.join(lacking)}")
    words = [str(values[key.lower()]).strip() for key in _HDTN_KEYS]
    plan.add_contact(words, 1)
    plan.add_range([*words[:4], str(values.get("owlt") or 0)])


def write_contacts(path: FilePath, contacts: Contacts, satellites: Sequence[str], start_ns: int) -> None:
    """In ION's form, with one range for each pair, as ION uses no contact that lacks one."""
    heading = f"# Node n is satellite En. Times are seconds after {gst.isoformat(start_ns)} GST.\n"
    write_lines(path, chain([heading], _commands(contacts, satellites, start_ns)))


def _commands(contacts: Contacts, satellites: Sequence[str], start_ns: int) -> Iterator[str]:
    def relative(time_ns: int) -> str:
        seconds, rest_ns = divmod(max(time_ns - start_ns, 0), gst.SECOND)
        return f"+{seconds}" + f".{rest_ns:09d}".rstrip("0").rstrip(".")

    nodes = np.array([node_number(name) for name in satellites])
    senders, receivers = nodes[contacts.transmitter], nodes[contacts.receiver]
    pairs, first = np.unique(np.sort([senders, receivers], axis=0), axis=1, return_index=True)
    last = relative(int(contacts.end_ns.max(initial=start_ns)))
    for one, other, light_time_ns in zip(
        *pairs.tolist(), contacts.light_time_ns[first].tolist(), strict=True
    ):
        yield f"a range +0 {last} {one} {other} {round(light_time_ns / gst.SECOND)}\n"
    columns = contacts.start_ns, contacts.end_ns, senders, receivers, contacts.rate_bps / 8
    for begin_ns, end_ns, sender, receiver, rate in zip(*(c.tolist() for c in columns), strict=True):
        yield f"a contact {relative(begin_ns)} {relative(end_ns)} {sender} {receiver} {rate:.15g}\n"
