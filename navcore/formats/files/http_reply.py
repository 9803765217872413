"""What a saved download or NTRIP capture has around its content: the server's replies, and HTTP's chunks."""

import re

_HEADER_LINES = rb"(?:[!-9;-~]{1,100}:[^\r\n]{0,8000}\r?\n){0,100}"
# An NTRIP 1 caster may leave out the empty line.
REPLY = re.compile(
    rb"(?:HTTP/\d(?:\.\d)?|ICY) (?P<status>\d{3}[ -~]{0,100})\r?\n" + _HEADER_LINES + rb"(?:\r?\n)?"
)
_SIZE_LINE = rb"(?P<size>[0-9A-Fa-f]{1,8})[ \t]{0,8}(?:;[ -~]{0,200})?\r\n"
_CHUNK = re.compile(_SIZE_LINE)
_TRAILER = re.compile(_HEADER_LINES + rb"(?:\r\n)?")
_LATER_CHUNK = re.compile(rb"\r\n" + _SIZE_LINE)
_CHUNKED = re.compile(rb"(?im)^transfer-encoding:.*chunked")


def reply_body(content: bytes) -> bytes:
    """The body of a reply, or of several where a client connected again. Other content stays as it is.

    Raises ValueError for the reply of a server that refused.
    """
    reply, start = None, 0
    while following := REPLY.match(content, start):  # a redirection comes before the answer
        reply, start = following, following.end()
    if reply is None:
        return content
    if not reply["status"].startswith(b"2"):
        raise ValueError(reply["status"].decode())
    pieces = []
    for following in (*REPLY.finditer(content, start), None):
        assert reply
        body = content[reply.end() : following.start() if following else None]
        if reply["status"].startswith(b"2"):
            pieces.append(unchunked(body) if _CHUNKED.search(reply[0]) else body)
        reply = following
    return b"".join(pieces)


def unchunked(body: bytes) -> bytes:
    """Without the lines between chunks. It may start and end inside one, and may have lost bytes.

    A client may have taken them out already, so a line counts only if its chunk ends where it says.
    """
    joined = bytearray()
    taken = at = 0
    in_step = True  # at a place where a chunk has to begin
    while line := (in_step and _CHUNK.match(body, at)) or _LATER_CHUNK.search(body, at):
        in_step = in_step and line.start() == at
        end = line.end() + int(line["size"], 16)
        is_last = end == line.end()
        if not (body[end : end + 2] == b"\r\n" or (in_step and (is_last or end + 2 > len(body)))):
            if in_step and taken:  # a true line, whose chunk has lost bytes
                taken = line.end()
            at, in_step = line.end() - 2, False
            continue
        joined += body[taken : line.start()] + body[line.end() : end]
        trailer = _TRAILER.match(body, end) if is_last else None
        taken = at = trailer.end() if trailer else end + 2
        in_step = True
    rest = body[taken:]
    cut_in_size_line = taken and re.fullmatch(rb"[0-9A-Fa-f]{1,8}\r?", rest)
    return bytes(joined if cut_in_size_line else joined + rest)
