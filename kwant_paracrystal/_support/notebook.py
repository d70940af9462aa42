"""What a notebook shows of a result."""

import html
from collections.abc import Callable, Iterable, Mapping, Sequence

_LEFT, _RIGHT = 'style="text-align: left"', 'style="text-align: right"'
_END_ROWS = 5


def summary_table(title: str, rows: Mapping[str, str]) -> str:
    """Return an HTML table of names and texts. Rows with no text are left out."""
    lines = [
        f"<tr><th {_LEFT}>{name}</th><td {_LEFT}>{html.escape(text)}</td></tr>"
        for name, text in rows.items()
        if text
    ]
    return _table(title, lines)


def vectors_text(rows: Iterable[Iterable[float]]) -> str:
    """Return vectors as in "(4, 0), (0, 2.5)"."""
    return ", ".join(f"({', '.join(f'{x:.6g}' for x in row)})" for row in rows)


def column_table(
    title: str, heads: Sequence[str], count: int, row: Callable[[int], Sequence[str]]
) -> str:
    """Return an HTML table of `count` rows. Of many, it makes only the two ends."""

    def line(tag: str, texts: Sequence[str]) -> str:
        cells = (f"<{tag} {_RIGHT}>{html.escape(text)}</{tag}>" for text in texts)
        return f"<tr>{''.join(cells)}</tr>"

    if count <= 2 * _END_ROWS + 1:
        rows = [row(k) for k in range(count)]
    else:
        rows = [row(k) for k in (*range(_END_ROWS), *range(count - _END_ROWS, count))]
        rows.insert(_END_ROWS, ["…"] * len(heads))
    return _table(title, [line("th", heads), *(line("td", texts) for texts in rows)])


def _table(title: str, lines: Sequence[str]) -> str:
    caption = f"<caption {_LEFT}>{html.escape(title)}</caption>"
    return f"<table>{caption}{''.join(lines)}</table>"
