"""The paper command, on lattices that are just large enough to show the physics."""

import ast
import contextlib
import io
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import kwant_paracrystal as kp
from kwant_paracrystal._cli import paper
from kwant_paracrystal._cli.main import main
from kwant_paracrystal._cli.paper import bands, presets, study, supplement
from kwant_paracrystal._cli.paper.presets import Ensemble

TINY = presets.Preset(
    name="tiny",
    structure=(100, 2),
    dos_tenth=Ensemble(size=40, lattices=2, moments=256, probes=8),
    edge=Ensemble(size=32, lattices=1, moments=256, probes=64),
    phases=Ensemble(size=28, lattices=2, moments=128, probes=8),
    grid=(15, 21),
    dos_twentieth=Ensemble(size=30, lattices=2, moments=128, probes=8),
    curves=Ensemble(size=26, lattices=3, moments=192, probes=8),
    hall=Ensemble(size=30, lattices=2, moments=192, probes=48),
    maps=Ensemble(size=24, lattices=3, moments=160, probes=30),
)
NAMES = ["figure1", "figure2", "figure3", "figure4", "supplement"]


def run(folder, *words):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(presets, "SMALL", TINY)
        return main(["paper", "--output", str(folder), *words])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    with contextlib.redirect_stdout(io.StringIO()):
        assert run(folder) == 0
    return folder


def tables(folder, name):
    """Return the rows of each table, less its heading, as lists of cells."""
    text = (folder / f"{name}.txt").read_text(encoding="utf-8")
    blocks = [block for block in text.split("\n\n") if block.startswith("    ")]
    return [
        [re.split(" {3,}", line.strip()) for line in block.splitlines()[1:]]
        for block in blocks
    ]


def value(cell):
    return float(cell.split()[0].rstrip("%"))


# One test, so that parallel workers do not each run the command.
def test_the_figures_and_their_claims(folder):
    for name in NAMES:
        with Image.open(folder / f"{name}.png") as image:
            assert np.array(image.convert("L")).std() > 20
    for check in (order, edges, fan, plateaus, sampling):
        check(folder)


def order(folder):
    lengths, resolved = tables(folder, "figure1")
    # Disk kicks would give 2.5, and the paper's ξ is 10.
    assert value(lengths[1][3]) == pytest.approx(6 / (0.4 * np.pi) ** 2, rel=0.15)
    # Harper's equation gives the crystal's bands.
    harper = np.diag(2 * np.cos(2 * np.pi * np.arange(10) / 10))
    harper += np.roll(np.eye(10), 1, 0) + np.roll(np.eye(10), -1, 0)
    for row in resolved:
        found = [float(energy) for energy in row[2].split(",")]
        np.testing.assert_allclose(found[:3], np.linalg.eigvalsh(harper)[:3], atol=0.06)


def edges(folder):
    modes, symmetries = tables(folder, "figure2")
    modes = {name: value(cell) for name, cell in modes}
    assert modes["Chern number"] == pytest.approx(2, rel=0.03)
    assert modes["chiral edge channels"] == pytest.approx(2, rel=0.02)
    assert modes["LDOS within 6 rows of the edge"] > 95
    changes = [float(cell.split()[-1]) for row in symmetries for cell in row[1:]]
    assert len(changes) == 5
    assert max(changes) < 1e-10


def fan(folder):
    shares, lines = tables(folder, "figure3")
    assert value(shares[0][1]) > value(shares[0][2]) > value(shares[0][3]) > 0
    assert len(lines) == 9
    for _, _, _, slope, weight, _ in lines:
        assert [value(slope), value(weight)] == pytest.approx([1, 1], abs=0.08)
    assert value(lines[0][-1]) == pytest.approx(1, abs=0.01)


def plateaus(folder):
    values, widths, agreement = tables(folder, "figure4")
    assert [value(row[2]) for row in values[:3]] == pytest.approx([1, 2, 3], abs=0.03)
    crystal, _, strongest = ([value(cell) for cell in row[2:]] for row in widths[:3])
    assert crystal[0] > crystal[1] > crystal[2] > strongest[2]
    for level, (_, _, sigma, _, per_area) in enumerate(agreement[:2], 1):
        assert [value(sigma), value(per_area)] == pytest.approx([level] * 2, rel=0.03)


def sampling(folder):
    ((_, (count, full, part, *_, per_area)),) = tables(folder, "supplement")
    assert int(count) == TINY.maps.lattices
    assert abs(value(part) - value(full)) < 3 * float(part.split()[-1])
    assert value(per_area) == pytest.approx(1, abs=0.02)


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, monkeypatch, capsys):
    made, stop_at = [], None
    monkeypatch.setattr(study, "average", _serial_average)

    def lattice(*arguments):
        if len(made) == stop_at:
            raise KeyboardInterrupt
        made.append(arguments)
        return study.lattice(*arguments)

    def attempt(name, *words):
        made.clear()
        return run(tmp_path / name, "--figures", "supplement", *words), len(made)

    def table(name):
        return (tmp_path / name / "supplement.txt").read_bytes()

    monkeypatch.setattr(supplement, "lattice", lattice)
    stop_at = 2
    assert attempt("resumed") == (130, 2)
    assert "Run again to resume" in capsys.readouterr().err
    stop_at = None
    assert attempt("resumed") == (0, 1)
    assert attempt("whole") == (0, 3)
    assert table("resumed") == table("whole")
    files = sorted(path.name for path in (tmp_path / "whole").iterdir())
    assert files == ["data", "supplement.png", "supplement.txt"]

    assert attempt("resumed", "--seed", "2") == (0, 3)
    assert tables(tmp_path / "resumed", "supplement") != tables(
        tmp_path / "whole", "supplement"
    )


def _serial_average(*arguments, **options):
    return kp.average(*arguments, num_threads=1, **options)


def test_full_has_the_sizes_of_the_paper(tmp_path, monkeypatch):
    def make(found):
        raise LookupError(found.preset)

    monkeypatch.setattr(supplement, "make", make)
    with pytest.raises(LookupError) as stop:
        run(tmp_path, "--full", "--figures", "supplement")
    (full,) = stop.value.args
    panels = full.dos_tenth, full.edge, full.phases, full.dos_twentieth, full.curves
    assert [work.size for work in panels] == [300, 100, 70, 500, 200]


def test_bad_options_are_refused_before_any_work(tmp_path, capsys):
    (tmp_path / "file").touch()
    (tmp_path / "taken" / "figure4.png").mkdir(parents=True)
    for name, words, cause in [
        ("new", ["--seed", "-1"], "--seed"),
        ("file", [], "Choose another --output"),
        ("taken", [], "figure4.png"),
    ]:
        assert run(tmp_path / name, *words) == 1
        output = capsys.readouterr()
        assert cause in output.err
        assert output.out == ""
    with pytest.raises(SystemExit):
        run(tmp_path / "new", "--figures", "5")
    assert "supplement" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_bands_and_plateaus_are_read_off_curves():
    x = np.linspace(0, 4, 401)
    # The last two overlap, so only one of them falls to half its height.
    shapes = [(0.5, 0.05, 1), (1.5, 0.1, 1), (2.8, 0.15, 1), (3.2, 0.15, 0.9)]
    density = sum(h * np.exp(-(((x - c) / w) ** 2) / 2) for c, w, h in shapes)
    np.testing.assert_allclose(x[bands.peaks(density)], [0.5, 1.5, 2.8], atol=0.03)
    weights = [0.01 * density[part].sum() for part in bands.extents(density)]
    np.testing.assert_allclose(weights, np.sqrt(2 * np.pi) * np.r_[0.05, 0.1], 1e-3)

    marker = np.array([0, 1, 0.9, 1.02, 1, 0.98, 1.5, 2.05, 2.1])
    widths = [bands.plateau_width(np.arange(9) / 2, marker, n) for n in (1, 2, 3)]
    assert widths == [1.5, 0.5, 0]


def test_the_figures_use_only_the_public_interface():
    for path in set(Path(paper.__file__).parent.glob("*.py")) - {Path(paper.__file__)}:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 3:
                assert node.module is None, path.name
                assert {a.name for a in node.names} <= {*kp.__all__, "__version__"}
            if isinstance(node, ast.Attribute) and node.attr.startswith("_"):
                assert node.attr in ("__name__", "_replace"), path.name
