"""From lines to rows of cells: comments, brackets, quotes and delimiters."""

import csv
import re
from typing import NamedTuple

from .numerals import is_number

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


class Line(NamedTuple):
    """A line that is not blank. The text of a comment has lost its sign."""

    number: int
    text: str
    is_comment: bool = False


def filled_lines(lines: list[str]) -> list[Line]:
    """Return the lines that say something, without remarks and brackets."""
    if items := _list_items(lines):
        return items
    filled = []
    for number, text in enumerate(_joined_quotes(lines), 1):
        if comment := _COMMENT.match(text):
            filled.append(Line(number, text[comment.end() :], True))
        elif text.strip(' \t\xa0\f,;|"[]{}') and not _RULE.fullmatch(text):
            if any(sign in text for sign in "#!/%"):
                text = _without_remark(text)
            if wrapped := _WRAPPED.fullmatch(text):
                text = wrapped[1] or wrapped[2] or ""
            filled.append(Line(number, text))
    return filled


def _without_remark(text: str) -> str:
    for remark in _REMARK.finditer(text):
        before = text[: remark.start()]
        words = re.split(r"[\s,;|]+", before)
        if sum(is_number(word) or word.lower() in ("x", "y") for word in words) > 1:
            return before
    return text


def _joined_quotes(lines: list[str]) -> list[str]:
    """Move the rest of a quoted cell with line breaks up to its first line."""
    lines = list(lines)
    for first, text in enumerate(lines):
        if text.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', text):
            for last in range(first + 1, min(first + 10, len(lines))):
                if lines[last].count('"') % 2:
                    if re.match(r'([^"]|"")*"([,;\t]|$)', lines[last]):
                        lines[first] = " ".join(lines[first : last + 1])
                        lines[first + 1 : last + 1] = [""] * (last - first)
                    break
    return lines


def _list_items(lines: list[str]) -> list[Line]:
    """Return the points of a nested list of Mathematica, JSON or Python, if it is."""
    text = "\n".join("" if _COMMENT.match(line) else line for line in lines)
    start = re.match(r"\s*(?:\w+\s*=\s*)?(?:[\w.]*array\()?(?=[\[{(]\s*[\[{(])", text)
    if not start:
        return []
    items, number, end = [], text.count("\n", 0, start.end()) + 1, start.end()
    text = re.sub(r"np\.(?:float|int)\d+\(([^()]*)\)", r"\1", text)
    for item in re.compile(r"[\[{(]([^\[\](){}]*)[\])}]|\Z").finditer(text, end):
        if stray := re.search(r"[^\s,;\[\](){}]+", text[end : item.start()]):
            number += text.count("\n", end, end + stray.start())
            raise ValueError(
                f"line {number} has {stray[0]!r} in a list of points. Write out "
                f"every point, as plain numbers."
            )
        number += text.count("\n", end, item.start())
        if item[1] is not None:
            items.append(Line(number, item[1].replace("\\\n", "").replace("\n", " ")))
        number, end = number + item[0].count("\n"), item.end()
    if sum(map(text.count, "[{(")) != sum(map(text.count, "]})")):
        raise ValueError(
            f"line {number} leaves a bracket open. Check that the file is complete."
        )
    return items


def split(text: str, delimiter: str) -> list[str]:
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


def find_delimiter(texts: list[str]) -> str:
    """Return the delimiter that finds numbers in most lines, and leaves least else."""
    some = texts[:: len(texts) // 100 + 1]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [list(filter(None, split(text, delimiter))) for text in some]
        counts = [(sum(map(is_number, row)), len(row)) for row in rows]
        balances = [2 * found - total for found, total in counts if found > 1]
        return len(balances), sum(balances)

    best = max(_DELIMITERS, key=merit)
    if best == " ":  # spaces may also lie within the cells, in labels and dates
        rival = max(";\t|", key=merit)
        counts = {text.strip().count(rival) for text in some}
        divides_all = len(counts) == 1 and merit(rival)[0] > 0
        if (divides_all or merit(rival)[0] == merit(best)[0]) and all(
            is_number(cell) or not all(map(is_number, cell.split() or [""]))
            for text in some
            for cell in split(text, rival)
        ):
            best = rival
    if best == "\t":  # runs of tabs may only align the columns
        rows = [text.rstrip() for text in some if re.search(r"\d\s+[-+.\d]", text)]
        by_tabs, by_spaces = ({len(split(row, sign)) for row in rows} for sign in "\t ")
        if len(by_tabs) > 1 and len(by_spaces) == 1:
            return " "
    return best
