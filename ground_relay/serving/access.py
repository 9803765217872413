"""Who may look at the relay's web pages, and who may use the stations' switches."""

import hmac
from dataclasses import dataclass

from aiohttp import web

from navcore.wire.address import Address

TOKEN_VARIABLE = "RINGNAV_WEB_TOKEN"
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Real-IP")


def _is_loopback(host: str | None) -> bool:
    # A socket that listens on both families shows an IPv4 peer in this form.
    return host == "localhost" or Address((host or "").removeprefix("::ffff:"), 0).loopback


def _named_as_loopback(request: web.Request) -> bool:
    try:
        return _is_loopback(request.url.host)
    except ValueError:
        return False


@dataclass(frozen=True, slots=True)
class Access:
    token: str  # "" if there is none

    def check_name(self, request: web.Request) -> None:
        """A site can point its own name at 127.0.0.1, and its scripts then count as ours (DNS rebinding).

        With a token, other names are expected, as a proxy's is, and the token guards the switches.
        """
        if _is_loopback(request.remote) and not (self.token or _named_as_loopback(request)):
            raise web.HTTPForbidden(text=f"use the name localhost, or set {TOKEN_VARIABLE} for the relay")

    def switches(self, request: web.Request) -> str:
        """ "open", "token" if they need one, or "locked" if they need one and the relay has none."""
        if self.token:
            return "token"
        proxied = any(name in request.headers for name in _PROXY_HEADERS)
        return "open" if _is_loopback(request.remote) and not proxied else "locked"

    def check_switching(self, request: web.Request) -> None:
        # A browser sends JSON to another origin only after asking, and we never agree. It also says where
        # a request comes from. A proxy may change the Host, so the browser's own statement is read first.
        site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
        if site != "same-origin" and (site or (origin and origin.partition("://")[2] != request.host)):
            raise web.HTTPForbidden(text="another site may not use the switches")
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="send application/json")
        if self.switches(request) == "locked":
            raise web.HTTPForbidden(text=f"beyond loopback the switches need a token: set {TOKEN_VARIABLE}")
        given, wanted = request.headers.get("Authorization", ""), f"Bearer {self.token}"
        if self.token and not hmac.compare_digest(*(t.encode(errors="replace") for t in (given, wanted))):
            raise web.HTTPUnauthorized(
                text="the token is missing or wrong", headers={"WWW-Authenticate": "Bearer"}
            )
