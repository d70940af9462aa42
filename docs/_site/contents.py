"""Make the README the front page, and its section "Manual" the site's navigation."""

import re
import shutil

from sphinx.application import Sphinx


def parts(readme: str) -> dict[str, list[str]]:
    """Return the pages that open the rows of the table under each heading."""
    manual = readme.partition("\n## Manual\n")[2].partition("\n## ")[0]
    sections = (text.partition("\n") for text in manual.split("\n### ")[1:])
    return {
        title: re.findall(r"(?m)^\| \[.*?\]\((.*?)\)", rows)
        for title, _, rows in sections
    }


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        for title, pages in parts(source[0]).items():
            lines = ["```{toctree}", ":hidden:", f":caption: {title}", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        front = app.outdir / f"{app.config.root_doc}.html"
        shutil.copyfile(front, app.outdir / "index.html")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
    return {"parallel_read_safe": True}
