"""A host and a port."""

import ipaddress
import re
import socket
from typing import NamedTuple

from navcore.errors import RingnavError

LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"(?:tcp://)?(?:(?:\[([0-9A-Fa-f:.]+)\]|([\w.*-]+)):)?([0-9]{1,5})", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """From `tcp://HOST:PORT`, `HOST:PORT`, or a port on loopback."""
        match = _ADDRESS.fullmatch(text.strip())
        if not match or int(match[3]) > 65535:
            raise RingnavError(f"{text!r} is not an address: write it as HOST:PORT")
        host = match[1] or match[2] or LOOPBACK
        return cls({"*": "0.0.0.0", "localhost": LOOPBACK}.get(host, host), int(match[3]))

    @classmethod
    def of(cls, listener: socket.socket) -> "Address":
        """Where a process on this host reaches `listener`."""
        host, port = listener.getsockname()[:2]
        return cls({"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host), port)

    @property
    def loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False

    def leads_to_loopback(self) -> bool:
        """Unlike `loopback`, this trusts the resolver, so it is only for names that our own user gives."""
        numbers = self._numbers()
        return bool(numbers) and all(Address(number, 0).loopback for number in numbers)

    def needs_ipv6(self) -> bool:
        """A name with addresses of both kinds is taken as IPv4, where servers listen by default."""
        return all(":" in number for number in self._numbers() or [self.host])

    def _numbers(self) -> list[str]:
        try:
            return [str(entry[4][0]) for entry in socket.getaddrinfo(self.host, None)]
        except (OSError, UnicodeError):
            return []

    def after(self, steps: int) -> "Address":
        """A later port, or any free one if this is."""
        return Address(self.host, self.port and self.port + steps)

    def url(self, scheme: str = "tcp") -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{scheme}://{host}:{self.port}"
