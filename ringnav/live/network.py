"""Where a run listens, and how others find it."""

import os
import re
import socket
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from navcore.errors import RingnavError
from navcore.measurement.rangelog import end_name
from navcore.wire.address import LOOPBACK, Address
from navcore.wire.keys import Security
from navcore.wire.transport import check_exposure, listen
from ringnav.results.endpoints import ENDPOINTS, read_endpoints

_FREE = Address(LOOPBACK, 0)

Listeners = dict[str, socket.socket]


def security_from(keys: Path | None, insecure: bool) -> Security:
    if keys is not None and not keys.is_dir():
        raise RingnavError(f"--keys {keys} is not a folder: make one with `ringnav keys`")
    return Security(keys, insecure)


def satellite_names(entries: Iterable[str]) -> tuple[str, ...]:
    """From entries such as "e5,E07" and "E1 E2", each name once and in its one spelling."""
    parts = (part for entry in entries for part in re.split(r",|(?<=\d)\s+", entry) if part.strip())
    try:
        return tuple(dict.fromkeys(map(end_name, parts)))
    except ValueError as error:
        raise RingnavError(str(error)) from None


def listen_as_feed(address: Address, security: Security) -> Listeners:
    check_exposure(address, security)
    return {"feed": listen(address), "epochs": listen(address.after(1))}


@dataclass(frozen=True, slots=True)
class Network:
    """The feed and the relay each take their address's port and the next. Port 0 is any free one."""

    feed: Address = _FREE
    relay: Address = _FREE
    web: Address = _FREE
    rtcm: Address = _FREE
    ntrip: Address = _FREE
    ntrip_password: str | None = None
    security: Security = field(default_factory=Security)

    @classmethod
    def parse(cls, security: Security, ntrip_password: str | None, **addresses: str | None) -> "Network":
        given = {name: Address.parse(text) for name, text in addresses.items() if text is not None}
        return cls(**given, ntrip_password=ntrip_password or None, security=security)

    def listen_as_relay(self) -> Listeners:
        for address in (self.relay, self.feed):
            check_exposure(address, self.security)
        if not (self.security.insecure or self.rtcm.leads_to_loopback()):
            raise RingnavError(
                f"--rtcm {self.rtcm.url()} is beyond loopback and has no password: add --insecure"
            )
        if not (self.ntrip_password or self.ntrip.leads_to_loopback()):
            raise RingnavError(f"--ntrip {self.ntrip.url()} is beyond loopback, so it needs --ntrip-password")
        addresses = {
            "relay": self.relay,
            "stream": self.relay.after(1),
            "web": self.web,
            "rtcm": self.rtcm,
            "ntrip": self.ntrip,
        }
        return {name: listen(address) for name, address in addresses.items()}


def urls(listeners: Listeners) -> dict[str, str]:
    schemes = {"web": "http", "ntrip": "ntrip"}
    return {name: Address.of(listener).url(schemes.get(name, "tcp")) for name, listener in listeners.items()}


def find_run() -> Path:
    """The one run that is going in this folder, in one just below it, or under runs/."""
    patterns = (ENDPOINTS, f"*/{ENDPOINTS}", f"runs/*/{ENDPOINTS}")
    going = [
        path.parent for pattern in patterns for path in sorted(Path().glob(pattern)) if _is_going(path.parent)
    ]
    if len(going) != 1:
        found = f"{len(going)} runs are going ({', '.join(map(str, going))})" if going else "no run is going"
        raise RingnavError(f"{found} here or under runs/: name a run's folder or address")
    return going[0]


def find_feed(source: str | None) -> Address:
    """The feed at an address, or that of a run folder."""
    if source is not None and is_address(source):
        return Address.parse(source)
    if not (endpoints := read_endpoints(find_run() if source is None else Path(source))):
        raise RingnavError(f"no run is going in {source}")
    return Address(*endpoints["feed"])


def _is_going(folder: Path) -> bool:
    try:
        return read_endpoints(folder) is not None
    except (RingnavError, OSError):  # some other program's file
        return False


def is_address(source: str | os.PathLike[str]) -> bool:
    """Whether `source` names a socket and not a run folder."""
    if not isinstance(source, str) or Path(source).exists():
        return False
    return "://" in source or ("/" not in source and source.rpartition(":")[2].isdigit())
