"""The paper command, on lattices that are just large enough to show the physics."""

import ast
import contextlib
import io
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import kwant_paracrystal as kp
from kwant_paracrystal._cli import paper, sweep
from kwant_paracrystal._cli.main import main
from kwant_paracrystal._cli.paper import bands, presets, study, supplement, tori
from kwant_paracrystal._cli.paper.presets import Workload

TINY = presets.Preset(
    name="tiny",
    structure=(80, 2),
    dos_tenth=Workload(size=40, lattices=2, moments=256, probes=8),
    edge=Workload(size=32, lattices=1, moments=256, probes=64),
    phases=Workload(size=20, lattices=1, moments=128, probes=64),
    weak_field_size=20,
    most_moments=128,
    fluxes=(0.05, 0.1),
    num_energies=21,
    fan=Workload(size=20, lattices=2, moments=384, probes=64),
    dos_twentieth=Workload(size=30, lattices=2, moments=128, probes=8),
    curves=Workload(size=20, lattices=1, moments=160, probes=32),
    bisections=1,
    hall=Workload(size=20, lattices=2, moments=192, probes=32),
    maps=Workload(size=24, lattices=3, moments=160, probes=30),
)
TINY_PROTOCOL = TINY._replace(
    phases=Workload(size=24, lattices=200, moments=192, probes=100), per_site=True
)
NAMES = ["figure1", "figure2", "figure3", "figure4", "supplement"]


def run(folder, *words):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(presets, "SMALL", TINY)
        patch.setattr(presets, "FULL", TINY)
        patch.setattr(presets, "PROTOCOL", TINY_PROTOCOL)
        return main(["paper", "--output", str(folder), *words])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    with contextlib.redirect_stdout(io.StringIO()):
        assert run(folder, "--num-threads", "1") == 0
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
    for check in (order, edges, fan, plateaus, sampling, protocol_diagram):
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
    first, second, third = map(value, shares[0][1:4])
    assert first >= second > third > 0  # the grid is too coarse to part the first two
    assert len(lines) == 9
    for _, _, _, slope, weight, _ in lines:
        assert [value(slope), value(weight)] == pytest.approx([1, 1], abs=0.08)
    assert value(lines[0][-1]) == pytest.approx(1, abs=0.01)


def plateaus(folder):
    values, widths, agreement = tables(folder, "figure4")
    assert [value(row[2]) for row in values[:3]] == pytest.approx([1, 2, 3], abs=0.03)
    crystal, _, strongest = (
        [float(cell.split()[1].strip("()")) for cell in row[2:5]] for row in widths[:3]
    )
    assert crystal[0] > crystal[1] > crystal[2] > strongest[2]
    # The crystal's first two bands lie at −3.42 and −2.35.
    assert crystal[0] == pytest.approx(1.07, abs=0.15)
    for level, (_, _, sigma, marker) in enumerate(agreement[:2], 1):
        assert [value(sigma), value(marker)] == pytest.approx([level] * 2, rel=0.03)


def sampling(folder):
    ((_, (count, full, part, *_, per_area)),) = tables(folder, "supplement")
    assert int(count) == TINY.maps.lattices
    assert abs(value(part) - value(full)) < 3 * float(part.split()[-1])
    assert value(per_area) == pytest.approx(1, abs=0.02)


def protocol_diagram(folder):
    words = "--protocol --figures 3 --num-samples 2 --num-sites 8 --num-threads 1"
    assert run(folder, *words.split()) == 0
    shares, lines = tables(folder, "figure3")
    assert value(shares[0][1]) > 10
    assert value(lines[0][-1]) == pytest.approx(1, abs=0.01)


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, monkeypatch, capsys):
    made, stop_at = [], None

    def lattice(*arguments):
        if len(made) == stop_at:
            raise KeyboardInterrupt
        made.append(arguments)
        return study.lattice(*arguments)

    def attempt(name, *words):
        made.clear()
        words = ("--figures", "supplement", "--num-threads", "1", *words)
        return run(tmp_path / name, *words), len(made)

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


@pytest.mark.parametrize("epsilon", [0.0, 0.2])
def test_a_coloured_point_has_the_integer_that_counts_the_states(tmp_path, epsilon):
    preset = TINY._replace(fluxes=(0.01, 0.04, 0.08), most_moments=256)
    energies = np.linspace(-3.95, -0.05, 20)
    found = tori.diagram(study.Study(preset, 5, tmp_path, None, 1), epsilon, energies)
    coloured = 0
    for k, phi in enumerate(preset.fluxes):
        # Each Landau band holds one state for each flux quantum.
        sample = study.torus(20, epsilon, phi, np.random.default_rng(k))
        states = np.linalg.eigvalsh(sample.hamiltonian.toarray()).searchsorted(energies)
        column = study.at(study.estimate(found, "chern"), k)
        for level in range(1, 7):
            flat = bands.quantised(column, level)
            assert (np.rint(states[flat] / (400 * phi)) == level).all()
            coloured += flat.sum()
    assert coloured >= 8


def test_more_moments_go_to_the_boundaries_of_phases():
    def trace(most):
        energies = np.array([-3, -2.6, -2.55, -2.5, -2.35])
        work = {"size": 40, "moments": 128, "probes": 16, "most": most}
        rng = np.random.default_rng(1)
        return tori.trace(rng, epsilon=0.2, phi=0.1, energies=energies, **work)

    coarse, fine = trace(128), trace(256)
    changed = coarse.value != fine.value
    assert not changed[[0, -1]].any()  # in a gap, and at the centre of a band
    assert changed.any()
    assert (fine.bias < coarse.bias)[changed].all()


def test_the_protocol_has_the_counts_of_the_paper():
    assert presets.PROTOCOL.phases == (70, 200, 1633, 100)
    assert presets.PROTOCOL.curves == (200, 20, 13333, 150)
    for preset in (presets.FULL, presets.PROTOCOL):
        panels = preset.dos_tenth, preset.edge, preset.dos_twentieth
        assert [work.size for work in panels] == [300, 100, 500]


@pytest.mark.parametrize("preset", [presets.SMALL, presets.FULL])
def test_each_field_fits_its_torus(preset):
    phi = np.array(preset.fluxes)
    sizes = np.where(phi <= tori.WEAK_FIELD, preset.weak_field_size, preset.phases.size)
    others = [preset.fan.size**2 / 100, preset.curves.size**2 / 20]
    quanta = np.r_[phi * sizes**2, others, preset.hall.size**2 / 10]
    np.testing.assert_allclose(quanta, np.rint(quanta))
    assert 1 / 20 in preset.fluxes


def test_the_protocol_states_its_cost_uses_the_workers_and_resumes(
    tmp_path, monkeypatch, capsys
):
    submitted = []

    class Pool(ThreadPoolExecutor):
        def submit(self, *arguments, **options):
            submitted.append(arguments)
            return super().submit(*arguments, **options)

    def attempt(lattices):
        submitted.clear()
        words = "--protocol --figures 3 --at 0.2 1/10 -1.9 -3 --num-sites 8"
        more = ["--processes", "1", "--num-samples", str(lattices)]
        assert run(tmp_path, *words.split(), *more) == 0
        return len(submitted)

    monkeypatch.setattr(sweep, "process_pool", Pool)
    assert attempt(3) == 3 + TINY.curves.lattices
    assert re.match(r"The protocol .* about \d+ seconds", capsys.readouterr().out)
    assert attempt(5) == 2
    (rows,) = tables(tmp_path, "figure3_points")
    for level, (*_, slow, quick, ratio) in enumerate(rows, 1):
        assert [value(slow), value(quick)] == pytest.approx([level] * 2, rel=0.06)
        assert abs(value(ratio)) < 3
    assert len(rows) == 2


def test_bad_options_are_refused_before_any_work(tmp_path, capsys):
    (tmp_path / "file").touch()
    (tmp_path / "taken" / "figure4.png").mkdir(parents=True)
    for name, words, cause in [
        ("new", ["--seed", "-1"], "--seed"),
        ("new", ["--num-sites", "8"], "need --protocol"),
        ("new", ["--protocol", "--num-samples", "1"], "--num-samples"),
        ("new", ["--protocol", "--at", "0.2", "0.1"], "energies"),
        ("new", ["--protocol", "--figures", "1", "--at", "0", "0.1", "-3"], "3 and 4"),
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

    values = np.array([0, 1, 0.9, 1.02, 1, 0.98, 1.5, 2.05, 2.1])
    marker = kp.Estimate(values, np.where(values == 0.98, 0.1, 0.01))
    energies = np.array([0, 1, 2, 3, 4, 5, 5.5, 6, 7])

    def width(level, supported):
        flat = bands.quantised(marker, level, supported=supported)
        return bands.longest_run(energies, flat)

    assert [width(level, False) for level in (1, 2, 3)] == [2.75, 0.75, 0]
    assert width(1, True) == 2
    assert bands.deepest_dip(values) == pytest.approx(0.1)


def test_the_figures_use_only_the_public_interface():
    for path in set(Path(paper.__file__).parent.glob("*.py")) - {Path(paper.__file__)}:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 3:
                assert node.module is None, path.name
                assert {a.name for a in node.names} <= {*kp.__all__, "__version__"}
            if isinstance(node, ast.Attribute) and node.attr.startswith("_"):
                assert node.attr in ("__name__", "_replace"), path.name
