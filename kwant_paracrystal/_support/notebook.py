"""What a notebook shows of a result."""

import html
from collections.abc import Mapping


def summary_table(title: str, rows: Mapping[str, str]) -> str:
    """Return an HTML table of names and texts. Rows with no text are left out."""
    left = 'style="text-align: left"'
    lines = [
        f"<tr><th {left}>{name}</th><td {left}>{html.escape(text)}</td></tr>"
        for name, text in rows.items()
        if text
    ]
    return f"<table><caption {left}>{title}</caption>{''.join(lines)}</table>"
