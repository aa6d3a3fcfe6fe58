"""What a sheet's XML says, and the library that reads its values does not pass on."""

import dataclasses
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

_ATTRIBUTE = re.compile(rb'([\w:]+)="([^"]*)"')
_REFERENCE = re.compile(rb"([A-Z]+)(\d+)")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]*)<")
_FORMULA = rb"<(?:\w+:)?f[ >/]"
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+):([A-Z]+\d+)"')
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row ([^>]*hidden="(?:1|true)"[^>]*)>')
_TRUE = ("1", "true")
_BUILT_IN_CLOCKS = ("18", "19", "20", "21", "45", "46", "47")  # number formats with no date
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]')  # within a number format


class Cell(NamedTuple):
    """A place in the sheet. A1 is row 0 and column 0."""

    row: int
    column: int


@dataclasses.dataclass
class Markup:
    from_1904: bool = False
    errors: dict[Cell, str] = dataclasses.field(default_factory=dict)  # such as #REF!
    clocks: dict[Cell, float] = dataclasses.field(default_factory=dict)  # durations, in days
    merged: list[tuple[Cell, Cell]] = dataclasses.field(default_factory=list)  # opposite corners
    hidden_rows: list[int] = dataclasses.field(default_factory=list)
    # Columns with a formula that has no stored value, and those whose formulas all store 0.
    uncomputed: set[int] = dataclasses.field(default_factory=set)
    zeroed: set[int] = dataclasses.field(default_factory=set)


def read_markup(archive: zipfile.ZipFile, sheet_name: str) -> Markup:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheet = archive.read(_sheet_path(archive, book, sheet_name))
    markup = Markup(from_1904=_is_set(book, "workbookPr", "date1904"))
    markup.errors = {cell: value.decode() for cell, value in _cells(sheet, b"t", [b"e"])}
    for cell, value in _cells(sheet, b"s", _clock_styles(archive), numbers_only=True):
        markup.clocks[cell] = float(value)
    markup.merged = [(_cell(first), _cell(last)) for first, last in _MERGED.findall(sheet)]
    if b'hidden="' in sheet:
        rows = (dict(_ATTRIBUTE.findall(row)) for row in _HIDDEN_ROW.findall(sheet))
        markup.hidden_rows = [int(row[b"r"]) - 1 for row in rows if b"r" in row]
    stored = _stored_by_formulas(sheet)
    markup.uncomputed = {column for column, values in stored.items() if None in values}
    # A program that cannot compute formulas stores 0, and asks for them to be computed on opening.
    if _is_set(book, "calcPr", "fullCalcOnLoad"):
        markup.zeroed = {column for column, values in stored.items() if values == {b"0"}}
    return markup


def _is_set(book: ElementTree.Element, tag: str, attribute: str) -> bool:
    return any(each.get(attribute) in _TRUE for each in book.iterfind(f"{{*}}{tag}"))


def _sheet_path(archive: zipfile.ZipFile, book: ElementTree.Element, name: str) -> str:
    entry = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == name)
    key = next(value for attribute, value in entry.items() if attribute.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return posixpath.join("xl", target).lstrip("/")


def _clock_styles(archive: zipfile.ZipFile) -> list[bytes]:
    """The numbers of the styles that show a duration or a time of day, with no date."""
    try:
        styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    except (KeyError, ElementTree.ParseError):
        return []  # the values stand without their styles
    clocks = set(_BUILT_IN_CLOCKS)
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        code = _LITERAL.sub("", custom.attrib["formatCode"].lower())
        if re.search(r"[hs]|\[m", code) and not re.search("[dy]", code):
            clocks.add(custom.attrib["numFmtId"])
    formats = [style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/{*}xf")]
    return [b"%d" % index for index, each in enumerate(formats) if each in clocks]


def _cells_like(
    sheet: bytes, tag: bytes, body: bytes
) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    """The attributes and content of each filled cell that matches these two patterns."""
    pattern = rb"<(?:\w+:)?c( %s)(?<!/)>(%s.*?)</(?:\w+:)?c>" % (tag, body)
    for match in re.finditer(pattern, sheet, re.DOTALL):
        attributes = dict(_ATTRIBUTE.findall(match[1]))
        if b"r" in attributes:
            yield attributes, match[2]


def _cells(
    sheet: bytes, attribute: bytes, wanted: list[bytes], *, numbers_only: bool = False
) -> Iterator[tuple[Cell, bytes]]:
    """The stored value of each cell in which an attribute is one of these."""
    if not any(b' %s="%s"' % (attribute, each) in sheet for each in wanted):
        return
    tag = rb'[^>]*?\b%s="(?:%s)"[^>]*' % (attribute, b"|".join(wanted))
    for attributes, content in _cells_like(sheet, tag, b""):
        value = _VALUE.search(content)
        is_number = attributes.get(b"t", b"n") == b"n"
        if value and value[1] and (is_number or not numbers_only):
            yield _cell(attributes[b"r"]), value[1]


def _stored_by_formulas(sheet: bytes) -> dict[int, set[bytes | None]]:
    """By column, the values that its formulas have stored; `None` for one that has not."""
    stored: dict[int, set[bytes | None]] = {}
    if not re.search(_FORMULA, sheet):
        return stored
    for attributes, content in _cells_like(sheet, rb"[^>]*", _FORMULA):
        match = _VALUE.search(content)
        value = match[1] if match else b""
        gives_text = attributes.get(b"t") == b"str"  # which may well be empty
        column = _cell(attributes[b"r"]).column
        stored.setdefault(column, set()).add(value if value or gives_text else None)
    return stored


def _cell(reference: bytes) -> Cell:
    match = _REFERENCE.fullmatch(reference)
    assert match is not None
    column = 0
    for letter in match[1]:
        column = 26 * column + letter - ord("A") + 1
    return Cell(int(match[2]) - 1, column - 1)
