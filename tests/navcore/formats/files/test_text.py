import gzip
from functools import partial

import pytest

from navcore.errors import RingnavError
from navcore.formats.files import text
from navcore.formats.files.output import write_lines

PLAIN = "name,x_m\nTromsø,1\n"
gzipped = partial(gzip.compress, mtime=0)  # the bytes name the tests, so they must not hold the time


@pytest.mark.parametrize(
    "content",
    [
        *(
            PLAIN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "\r").encode(),
        gzipped(PLAIN.encode("utf-16")),
        gzipped(PLAIN[:5].encode()) + gzipped(PLAIN[5:].encode()),
    ],
)
def test_text_is_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    assert text.read_text(tmp_path / "file") == PLAIN


def test_one_code_page_byte_does_not_spoil_the_utf8_around_it():
    assert text.decode("Tromsø ".encode() + b"20\xb0", "x") == "Tromsø 20°"


@pytest.mark.parametrize(
    ("name", "code_page"), [("Москва", "cp1251"), ("ツクバ", "cp932"), ("대전", "cp949")]
)
def test_another_script_in_a_code_page_is_not_guessed_in_silence(caplog, name, code_page):
    text.decode(f"name\n{name}".encode(code_page), "x")
    assert "x line 2 is neither UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"a\nb\0c\n" + b"d" * 20, "line 2: binary data"),
        (PLAIN.encode("utf-16")[:-1], "cut short"),
        (gzipped(PLAIN.encode())[:-6], "cut short"),
        (gzipped(PLAIN.encode())[:-8] + bytes(8), "damaged gzip"),
        (gzipped(gzipped(b"x")), "packed twice"),
        (gzipped(bytes(1 << 20)) * 1000, "limit of 200 times its size"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_text_is_refused(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(RingnavError, match=cause):
        text.read_text(tmp_path / "file")


def test_a_file_past_the_limit_is_refused_by_its_size(tmp_path):
    with (tmp_path / "file").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(RingnavError, match="limit of 512 MiB"):
        text.read_text(tmp_path / "file")


def test_lines_keep_their_numbers_across_blocks():
    many = "some text\n" * 300_000
    assert list(text.lines(many + "end", "x")) == [*many.splitlines(), "end"]
    with pytest.raises(RingnavError, match="line 300001: longer than the limit"):
        list(text.lines(many + "x" * 100_001, "x"))


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def lines():
        yield "new\n"
        raise RingnavError("no")

    (tmp_path / "file").write_text("old")
    with pytest.raises(RingnavError):
        write_lines(tmp_path / "file", lines())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
