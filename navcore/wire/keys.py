"""CURVE keys, kept in a folder as ZeroMQ's certificate files: NAME.key and NAME.key_secret.

The public keys in a server's folder are its list of allowed peers, and a key's name is its role.
"""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

from navcore.errors import RingnavError, writing

FEED, RELAY, OPERATOR = "feed", "relay", "operator"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")


def create_keys(folder: Path, names: Iterable[str]) -> list[str]:
    """Make a key pair for each name that has none yet, and return those names."""
    names = list(dict.fromkeys(names))
    if bad := [name for name in names if not _NAME.fullmatch(name)]:
        raise RingnavError(f"the key name {bad[0]!r} may hold only letters, digits, '.', '_' and '-'")
    folder.mkdir(parents=True, exist_ok=True)
    new = [n for n in names if not any((folder / f"{n}.{end}").exists() for end in ("key", "key_secret"))]
    mask = os.umask(0o077)
    try:
        for name in new:
            _create_pair(folder, name)
    finally:
        os.umask(mask)
    return new


def _create_pair(folder: Path, name: str) -> None:
    """A failure leaves neither file, since half a pair would be taken for a key that exists."""
    public, secret = folder / f"{name}.key", folder / f"{name}.key_secret"
    with writing(public):
        try:
            zmq.auth.create_certificates(folder, name)
        except OSError:
            public.unlink(missing_ok=True)
            secret.unlink(missing_ok=True)
            raise
    public.chmod(0o644)


def _read_key(path: Path, secret: bool) -> bytes:
    try:
        key = zmq.auth.load_certificate(path)[secret]
        if key is None or len(z85.decode(key)) != 32:
            raise ValueError
    except (ValueError, KeyError, IndexError, OverflowError):
        raise RingnavError(f"{path} is not a ZeroMQ key: make one with `ringnav keys`") from None
    return key


@dataclass(frozen=True, slots=True)
class Security:
    """How a process secures its sockets. With no keys it stays on loopback, unless `insecure`."""

    folder: Path | None = None
    insecure: bool = False
    own: dict[str, tuple[bytes, bytes]] = field(default_factory=dict)  # pairs that exist in memory only

    def with_own(self, names: Iterable[str]) -> "Security":
        """With fresh keys for the processes that one launcher starts, where the folder has no secret."""
        if self.folder is None:
            return self
        missing = [name for name in names if not (self.folder / f"{name}.key_secret").exists()]
        return Security(self.folder, self.insecure, {name: zmq.curve_keypair() for name in missing})

    def key(self, name: str, secret: bool = False) -> bytes:
        if name in self.own:
            return self.own[name][secret]
        path = Path(self.folder or "", f"{name}.key_secret" if secret else f"{name}.key")
        if not path.is_file():
            raise RingnavError(f"{path} is missing: copy it here, or make it with `ringnav keys`")
        return _read_key(path, secret)

    def allowed(self) -> dict[bytes, str]:
        """The name of each public key."""
        paths = sorted(self.folder.glob("*.key")) if self.folder else []
        names = {_read_key(path, secret=False): path.stem for path in paths}
        return names | {public: name for name, (public, _) in self.own.items()}


class Doorkeeper(ThreadAuthenticator):
    """Admits the allowed keys, and marks each message with the name of its sender's key."""

    def __init__(self, context: zmq.Context, security: Security) -> None:
        super().__init__(context)
        self._names = security.allowed()
        self.configure_curve_callback(credentials_provider=self)

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._names

    def curve_user_id(self, client_public_key: bytes) -> str:
        return self._names[z85.encode(client_public_key)]
