"""The manual's examples run, its links resolve, and its API page is complete."""

import inspect
import json
import re
from pathlib import Path
from urllib.parse import unquote

import matplotlib
import matplotlib.pyplot as plt
import pytest

import kwant_paracrystal as kp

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


@pytest.mark.parametrize(
    ("module", "prefix"),
    [(kp, ""), (kp.kpm, "kpm."), (kp.plot, "plot.")],
    ids=["kp", "kpm", "plot"],
)
def test_the_api_page_names_everything_public(module, prefix):
    text = markdown(ROOT / "docs" / "api.md")
    missing = [n for n in module.__all__ if not re.search(f"`{prefix}{n}[`(]", text)]
    assert missing == []


def test_the_api_page_has_the_real_signatures():
    """Arguments exist and defaults are true; only a row with "…" may leave some out."""
    rows = re.findall(r"(?m)^\| `([\w.]+)\((.*?)\)`", markdown(ROOT / "docs/api.md"))
    public = [row for row in rows if row[0].split(".")[0] in kp.__all__]
    assert len(public) > 40
    for name, arguments in public:
        real = inspect.signature(eval(name, {n: getattr(kp, n) for n in kp.__all__}))
        stub = eval(f"lambda {arguments.replace('…', '**_')}: None")
        stated = dict(inspect.signature(stub).parameters)
        stated.pop("_", None)
        for argument in stated.values():
            true = real.parameters.get(argument.name)
            assert true is not None, (name, argument)
            assert argument.kind == true.kind, (name, argument)
            if argument.default is not argument.empty:
                assert argument.default == true.default, (name, argument)
        assert "…" in arguments or list(stated) == list(real.parameters), name
