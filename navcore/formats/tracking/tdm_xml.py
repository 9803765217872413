"""A Tracking Data Message in XML, translated into the statements of its keyword = value form.

A document type is refused, so no entity is ever expanded and nothing outside the file is read.
"""

import re
from collections.abc import Iterator
from xml.parsers import expat

from navcore.errors import RingnavError
from navcore.formats.files.text import MAX_LINE, FilePath, quote

XML_START = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|([\w.-]+:)?[tn]dm\b)", re.IGNORECASE)
MAX_DEPTH = 20
_BLOCK = 1 << 16
_SECTIONS = {"METADATA": "META", "DATA": "DATA"}


class _Teller:
    def __init__(self, path: FilePath) -> None:
        self.statements: list[tuple[int, str]] = []
        self.found = False
        self._path = path
        self._open: list[str] = []
        self._text = self._unit = self._epoch = ""
        self._measured: list[tuple[int, str, str]] = []  # in the open observation
        self.parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._characters, self._document_type

    def error(self, cause: str) -> RingnavError:
        return RingnavError(f"{self._path} line {self.parser.CurrentLineNumber}: {cause}")

    def _document_type(self, *_: object) -> None:
        raise self.error("a DOCTYPE can bring in entities and other files, and a TDM needs none: remove it")

    def _tell(self, statement: str) -> None:
        self.statements.append((self.parser.CurrentLineNumber, statement))

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append(name := tag.rpartition(":")[2].upper())
        self._text, self._unit = "", attributes.get("units", "")
        if len(self._open) > MAX_DEPTH:
            raise self.error(f"elements are nested deeper than the limit of {MAX_DEPTH}")
        if name == "INCLUDE":
            raise self.error(f"{quote(tag)} refers to another file, which is not read: put its content here")
        if name == "TDM":
            self.found = True
            self._tell(f"CCSDS_TDM_VERS = {attributes.get('version', '2.0')}")
        elif name in _SECTIONS and "TDM" in self._open:
            self._tell(f"{_SECTIONS[name]}_START")

    def _characters(self, text: str) -> None:
        if self._text or not text.isspace():
            self._text += text
        if len(self._text) > MAX_LINE:
            raise self.error(f"a value is longer than the limit of {MAX_LINE} characters")

    def _end(self, _: str) -> None:
        name, value, self._text = self._open.pop(), " ".join(self._text.split()), ""
        if "TDM" not in self._open:
            return
        unit, self._unit = f" [{self._unit}]" if self._unit else "", ""
        if name in _SECTIONS:
            self._tell(f"{_SECTIONS[name]}_STOP")
        elif name == "COMMENT":
            self._tell(f"COMMENT {value}")
        elif name == "OBSERVATION":
            self.statements += ((line, f"{key} = {self._epoch} {text}") for line, key, text in self._measured)
            self._epoch, self._measured = "", []
        elif self._open[-1] == "OBSERVATION" and name == "EPOCH":
            if self._epoch not in ("", value):
                raise self.error("the observation has two different EPOCHs")
            self._epoch = value
        elif self._open[-1] == "OBSERVATION":
            self._measured.append((self.parser.CurrentLineNumber, name, value + unit))
        elif value:
            self._tell(f"{name} = {value}{unit}")


def xml_statements(text: str, path: FilePath) -> Iterator[tuple[int, str]]:
    """Each statement, with its line in the XML."""
    teller, fed_bytes = _Teller(path), 0
    # The declaration must come first, and blank lines above it must still be counted.
    if declaration := re.match(r"\s*<\?xml[^>]{0,200}>", text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    try:
        for start in range(0, len(text), _BLOCK):
            teller.parser.Parse(block := text[start : start + _BLOCK].encode(), start + _BLOCK >= len(text))
            fed_bytes += len(block)
            if fed_bytes - teller.parser.CurrentByteIndex > 4 * MAX_LINE + 4 * _BLOCK:
                raise teller.error(f"a tag or a comment is longer than the limit of {MAX_LINE} characters")
            yield from teller.statements
            teller.statements.clear()
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise RingnavError(f"{path} line {error.lineno}: the XML is cut short or damaged: {cause}") from None
    if not teller.found:
        raise RingnavError(f"{path} is XML, but holds no Tracking Data Message")
