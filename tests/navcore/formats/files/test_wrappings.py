"""Unix compress, and what HTTP leaves around a download or an NTRIP capture."""

import gzip
from dataclasses import replace

import ncompress
import pytest
from hypothesis import given
from hypothesis import strategies as st

from navcore.errors import RingnavError
from navcore.formats.files.http_reply import reply_body, unchunked
from navcore.formats.files.text import read_bytes
from navcore.formats.messages.rtcm import encode_1045
from navcore.formats.navigation import read_ephemerides
from tests.broadcasts import broadcast

MESSAGES = [replace(broadcast(f"E0{k}"), transmit_ns=None) for k in range(1, 7)]
FRAMES = b"".join(map(encode_1045, MESSAGES))
REPLY = b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\ntransfer-encoding: Chunked\r\n\r\n"
TEXT = b"12\r\nab\r\n" * 40


def chunked(content, size, line="{:x}\r\n"):
    pieces = (content[k : k + size] for k in range(0, len(content), size))
    return b"".join(line.format(len(piece)).encode() + piece + b"\r\n" for piece in pieces)


@pytest.mark.parametrize(
    "capture",
    [
        *(REPLY + chunked(FRAMES, size) for size in (1, 68, 100, 4096)),
        REPLY + chunked(FRAMES, 27, "{:04X} ;time=1\r\n") + b"0\r\nExpires: never\r\n\r\n",
        REPLY + chunked(FRAMES, 100) + b"0\r\n",
        REPLY + chunked(FRAMES, 100) + b"6",
        REPLY + FRAMES,  # the client kept the reply, and took the chunks apart
        chunked(FRAMES, 50),
        chunked(FRAMES, 50)[4:],
        REPLY + chunked(FRAMES[:136], 100) + REPLY + chunked(FRAMES[136:], 30),
        b"ICY 200 OK\r\n" + FRAMES,
        b"ICY 200 OK\r\n\r\n" + FRAMES,
        gzip.compress(REPLY + chunked(FRAMES, 30), mtime=0),
        ncompress.compress(FRAMES),
    ],
    ids=lambda _: "",
)
def test_a_capture_gives_every_message_and_no_report_of_damage(tmp_path, caplog, capture):
    (tmp_path / "a").write_bytes(capture)
    assert read_ephemerides(tmp_path / "a") == MESSAGES
    assert not caplog.text


def test_bytes_lost_from_a_chunk_cost_only_the_messages_that_they_touch(tmp_path, caplog):
    whole = chunked(FRAMES, 100)
    (tmp_path / "a").write_bytes(REPLY + whole[:150] + whole[160:-20])
    assert read_ephemerides(tmp_path / "a") == [MESSAGES[k] for k in (0, 1, 3, 4)]
    assert "damaged" in caplog.text


@given(st.binary(max_size=300) | st.just(TEXT), st.integers(1, 60))
def test_any_content_comes_out_of_its_chunks(content, size):
    assert reply_body(REPLY + chunked(content, size) + b"0\r\n\r\n") == content


def test_a_stream_without_chunks_stays_as_it_is():
    assert unchunked(plain := FRAMES + b"\r\n1f\r\n" + FRAMES) == plain


@pytest.mark.parametrize(
    "saved",
    [
        ncompress.compress(TEXT),
        b"HTTP/1.1 302 Found\r\nLocation: /b\r\n\r\nHTTP/2 200 \r\nserver: x\r\n\r\n" + TEXT,
        REPLY + chunked(ncompress.compress(TEXT), 7),
    ],
    ids=lambda _: "",
)
def test_any_file_may_be_so_wrapped(tmp_path, saved):
    (tmp_path / "a").write_bytes(saved)
    assert read_bytes(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("saved", "limit_bytes", "cause"),
    [
        (lambda: b"HTTP/1.1 401 Unauthorized\r\n\r\n", 999, "a server's refusal, and no data: '401 Unauth"),
        (lambda: ncompress.compress(bytes(18 << 20)), 1 << 29, "limit of 200 times its size"),
        (lambda: ncompress.compress(TEXT * 10), 1000, "larger than the limit"),
        (lambda: ncompress.compress(gzip.compress(TEXT)), 999, "packed twice"),
        (lambda: gzip.compress(ncompress.compress(TEXT)), 999, "packed twice"),
        (lambda: b"\x1f\x9d\x90" + b"\xff" * 20, 999, "damaged Unix compress"),
        (lambda: b"\x1f\x9d\x9f" + TEXT, 999, "damaged Unix compress"),
    ],
)
def test_the_limits_hold_for_every_wrapping(tmp_path, saved, limit_bytes, cause):
    (tmp_path / "a").write_bytes(saved())
    with pytest.raises(RingnavError, match=cause):
        read_bytes(tmp_path / "a", limit_bytes)
