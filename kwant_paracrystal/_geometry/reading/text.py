"""From the bytes of a file to rows of cells: encodings, comments and delimiters."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..._support import machine
from .numerals import is_number

_SAVE = "Save the points as CSV, or with numpy.save."
_PACKINGS = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ": lzma}
_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
_NO_TEXT = r"[\x00-\x08\x0e-\x1a]|\A(?:%PDF-|\{\\rtf|\(lp\d+\n|cnumpy)"
_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width ASCII
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), ord("-")),
    **dict.fromkeys(map(ord, "\u2007\u2009\u202f"), 0xA0),
    **dict.fromkeys(map(ord, "\u201c\u201d\u201e"), ord('"')),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060")),
    0x2019: ord("'"),
    0x3000: ord(" "),
}
_DELIMITERS = (";", "\t", "|", " ", ",")  # the first wins a tie; " " is any whitespace
# A spreadsheet's #N/A, #DIV/0! or ##### is a lost value, and starts no comment.
_COMMENT = re.compile(
    r'\s*(?:"(?![^"]*"\D*\d))?'  # a quoted cell before numbers is a label
    r'(?!#(?:N/?[AV]|[A-Z/0]+[!?])(?:[\s,;"]|$)|#{3,}[,;\t][-\d#])'
    r"(?:[#%!@]+|//+|\(\*|/\*)"
)
_REMARK = re.compile(
    r"(?:(?<=\d)(?<!/0)|\s)(?:#(?!N/?[AV]\b|[A-Z/0]+[!?]|##)|!|//|%\s+\w).*"
)
_RULE = re.compile(r"[\s|:+,;]*[-=_]{3,}[-=_\s|:+,;]*")
_WRAPPED = re.compile(r'\s*"?[\[({]+([^\[\](){}]*)[\])}]+"?[,;]?\s*|\s*"([^"]*)"\s*')
_FUSED = re.compile(r"(?<=\d)(?=-\d*\.\d)")  # fixed-width columns that touch
_DECIMAL_COMMAS = re.compile(r"\d,\d[-+\deE]*[;|\s]+[-+]?\d+,\d")
_QUOTED = r'(?<![^,;\t\n])"(?:[^"\n]|"")*(?:\n(?:[^"\n]|"")*){0,9}"(?![^,;\t\n])'
_ROW = re.compile(rf'^(?:[^"\n]+|{_QUOTED}|")*', re.M)  # a quoted cell may span lines
_LIST = re.compile(r"\s*(?:\w+\s*=\s*)?(?:[\w.]*array\()?(?=[\[{(]\s*[\[{(])")
_ITEM = re.compile(r"[\[{(](?P<point>[^\[\](){}]*)[\])}]|[^\s,;\[\](){}]+")


def require_room(size: int) -> None:
    """Refuse a step of the reading that needs more bytes than are free."""
    mend = "Save only the coordinates that you need, with numpy.save."
    machine.require_memory(size, "Reading it", mend)


def content_of(file: Path) -> bytes:
    """Return the bytes of a file, without the compression of .gz, .bz2 and .xz."""
    require_room(2 * file.stat().st_size)
    content = file.read_bytes()
    for module in (m for mark, m in _PACKINGS.items() if re.match(mark, content)):
        unpacked = io.BytesIO()
        try:
            with module.open(io.BytesIO(content)) as stream:
                while unpacked.write(stream.read(2**20)):
                    require_room(unpacked.tell())
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"its compression is damaged ({error}). {_SAVE}") from None
        return unpacked.getvalue()
    return content


def text_of(content: bytes) -> str:
    """Return the text, with line ends, typographic signs and digits made plain."""

    def numerals(encoding: str) -> int:
        start = content[: 2**16].decode(encoding, "replace")
        return len(re.findall(r"\d[\d.,;\s]", start))

    require_room(3 * len(content) + 120 * max(map(content.count, b"\n\r")))
    try:
        text = content.decode(max(_ENCODINGS, key=numerals))
    except UnicodeDecodeError:  # code pages agree on digits, delimiters, x and y
        text = content.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "replace")
    text = text.rstrip("\x1a")  # the end mark of DOS
    text = text if text.isascii() else text.translate(_PLAIN)
    text = re.sub("\r*\n|\r", "\n", text) if "\r" in text else text
    if found := re.search(_NO_TEXT, text):
        line = text.count("\n", 0, found.start()) + 1
        raise ValueError(
            f"line {line} holds binary data, not plain text. Documents, pickles, "
            f".xlsx, .npz, HDF5 and MATLAB files are not read. {_SAVE}"
        )
    return text


class Line(NamedTuple):
    """A line that is not blank. The text of a comment has lost its sign."""

    number: int
    text: str
    is_comment: bool
    cells: list[str]

    def __str__(self) -> str:
        return f"line {self.number} is {self.text.strip()[:60]!r}"


def divided_lines(text: str) -> tuple[list[Line], str]:
    """Return the lines that say something, and the delimiter of their cells."""
    require_room(20 * len(text) + 700 * max(map(text.count, "\n[{(")))
    found = list(_list_items(text)) or list(_filled_lines(text))
    delimiter = _find_delimiter([line for _, line, comment in found if not comment])
    return [Line(*line, _split(line[1], delimiter)) for line in found], delimiter


def _numbered(form: re.Pattern, text: str, at: int) -> Iterator[tuple[int, re.Match]]:
    """Yield each match from the place `at` on, with the number of its line."""
    number, last = 1, 0
    for found in form.finditer(text, at):
        number, last = number + text.count("\n", last, found.start()), found.start()
        yield number, found


def _filled_lines(whole: str) -> Iterator[tuple[int, str, bool]]:
    """Yield the comments, and the other lines without remarks and brackets."""
    for number, found in _numbered(_ROW, whole, 0):
        text = found[0].replace("\n", " ")
        if comment := _COMMENT.match(text):
            yield number, text[comment.end() :], True
        elif text.strip(' \t\xa0\f,;|"[]{}') and not _RULE.fullmatch(text):
            text = _without_remark(text) if re.search("[#!/%]", text) else text
            wrapped = _WRAPPED.fullmatch(text)
            yield number, (wrapped[1] or wrapped[2] or "") if wrapped else text, False


def _without_remark(text: str) -> str:
    for remark in _REMARK.finditer(text):
        before = text[: remark.start()]
        words = re.split(r"[\s,;|]+", before)
        if sum(is_number(word) or word.lower() in ("x", "y") for word in words) > 1:
            return before
    return text


def _list_items(text: str) -> Iterator[tuple[int, str, bool]]:
    """Yield the points of a nested list of Mathematica, JSON or Python, if it is."""
    text = "\n".join("" if _COMMENT.match(line) else line for line in text.split("\n"))
    if not (start := _LIST.match(text)):
        return
    text, number = re.sub(r"np\.(?:float|int)\d+\(([^()]*)\)", r"\1", text), 1
    for number, item in _numbered(_ITEM, text, start.end()):
        if item["point"] is None:
            raise ValueError(
                f"line {number} has {item[0]!r} in a list of points. Write out "
                f"every point, as plain numbers."
            )
        yield number, item["point"].replace("\\\n", "").replace("\n", " "), False
    if sum(map(text.count, "[{(")) != sum(map(text.count, "]})")):
        raise ValueError(f"line {number} leaves a bracket open. Is the file complete?")


def _split(text: str, delimiter: str) -> list[str]:
    """Return the cells of a line, without their padding and quotes."""
    if delimiter != ";":
        text = text.rstrip(";")
    if delimiter == " ":
        if "\xa0" in text and " " in text.strip():  # then it may group thousands
            text = re.sub(r"(?<![\d.,])(\d{1,3})\xa0(?=\d{3}\b)", r"\1'", text)
        text = _FUSED.sub(" ", text) if "-" in text else text
        cells = re.findall(r'"[^"]*"|\S+', text) if '"' in text else text.split()
    elif '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    if '"' in text or "'" in text:
        return [cell.strip().removeprefix("=").strip("\"' ") for cell in cells]
    return [cell.strip() for cell in cells]


def _find_delimiter(texts: list[str]) -> str:
    """Return the delimiter that finds numbers in most lines, and leaves least else."""
    some = texts[:: len(texts) // 100 + 1]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [list(filter(None, _split(text, delimiter))) for text in some]
        counts = [(sum(map(is_number, row)), len(row)) for row in rows]
        balances = [2 * found - total for found, total in counts if found > 1]
        return len(balances), sum(balances)

    best = max(_DELIMITERS, key=merit)
    if best == ",":  # one damaged cell would make it win among lines like 0,25;1,5
        rival = max(_DELIMITERS[:-1], key=merit)
        decimals = len(list(filter(_DECIMAL_COMMAS.search, some)))
        best = rival if 2 * min(decimals, merit(rival)[0]) > len(some) else best
    if best == " ":  # spaces may also lie within the cells, in labels and dates
        rival = max(";\t|", key=merit)
        counts = {text.strip().count(rival) for text in some}
        divides_all = len(counts) == 1 and merit(rival)[0] > 0
        if (divides_all or merit(rival)[0] == merit(best)[0]) and all(
            is_number(cell) or not all(map(is_number, cell.split() or [""]))
            for text in some
            for cell in _split(text, rival)
        ):
            best = rival
    if best == "\t":  # runs of tabs may only align the columns
        rows = [text.rstrip() for text in some if re.search(r"\d\s+[-+.\d]", text)]
        by_tabs, by_spaces = ({len(_split(row, s)) for row in rows} for s in "\t ")
        if len(by_tabs) > 1 and len(by_spaces) == 1:
            return " "
    return best
