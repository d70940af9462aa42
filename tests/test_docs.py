"""The manual's examples run, its links resolve, and its lists are complete."""

import json
import re
from pathlib import Path
from urllib.parse import unquote

import matplotlib
import matplotlib.pyplot as plt
import pytest
from test_docstrings import public_objects

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def name_of(path):
    return path.relative_to(ROOT).as_posix()


def markdown(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".ipynb":
        return text
    cells = json.loads(text)["cells"]
    return "\n".join("".join(c["source"]) for c in cells if c["cell_type"] != "code")


def examples(text):
    """Yield the `python` blocks, padded so that a traceback names the page's line."""
    for match in FENCE.finditer(text):
        indent, language, code = match.groups()
        if language == "python":
            padding = "\n" * text.count("\n", 0, match.start(3))
            yield padding + re.sub(f"(?m)^{indent}", "", code)


def anchors(path):
    """Return the anchors that GitHub and GitLab give to the headings."""
    headings = re.findall(r"(?m)^#+ +(.*?) *$", FENCE.sub("", markdown(path)))
    return {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def broken_links(page):
    prose = re.sub(r"`[^`]*`|\$[^$]*\$", "", FENCE.sub("", markdown(page)))
    pattern = r"""(?m)(?:\]\(|(?:src|href)=["']|^\[[^\]]+\]: +)([^\s)"']+)"""
    broken = []
    for link in re.findall(pattern, prose):
        if re.match(r"[a-z]+:", link):
            continue
        file, _, anchor = unquote(link).partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(examples(markdown(page)))], ids=name_of
)
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")  # plt.show()
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    namespace = {"__name__": "__main__"}
    try:
        with matplotlib.rc_context():
            for code in examples(markdown(page)):
                exec(compile(code, str(page), "exec"), namespace)
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=name_of)
def test_links_and_images_resolve(page):
    assert broken_links(page) == []


def test_the_checks_see_what_they_should(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `Středa` slope\n[a](page.md#the-středa-slope) [b](#lost) `f[0](x)`\n"
        '![c](lost.png) <img src="gone.png">\n'
        "```py\nskipped\n```\n- item\n  ```python\n  run[0](x)\n  ```\n",
        encoding="utf-8",
    )
    assert broken_links(page) == ["#lost", "lost.png", "gone.png"]
    assert list(examples(markdown(page))) == ["\n" * 8 + "run[0](x)\n"]


def test_the_readme_lists_every_page():
    """The site takes its navigation from these tables."""
    listed = re.findall(r"(?m)^\| \[.*?\]\((.*?)\)", markdown(ROOT / "README.md"))
    assert sorted(listed) == sorted(map(name_of, PAGES[1:] + NOTEBOOKS))


def test_the_api_page_lists_everything_public():
    listed = re.findall(r"(?m)^   ([\w.]+)$", markdown(ROOT / "docs" / "api.md"))
    assert sorted(listed) == sorted(public_objects())
