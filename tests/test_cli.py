"""The demo, and what all commands share. The sweep command is in test_sweep.py."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl
from PIL import Image

import kwant_paracrystal as kp
from kwant_paracrystal._cli import demo, plateaus
from kwant_paracrystal._cli.main import main

GRID = np.mgrid[:9, :9].reshape(2, -1).T + 0.5
QUICK = ["--num-moments", "320", "--num-vectors", "96"]
ROW = re.compile(
    r"(?m)^ +(-?\d+)" + r" +(\S+)" * 4 + r" (?:±|\+/-) (\S+) +(\S+) \S+ (\S+)$"
)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(demo, "_CURVE_ENERGIES", 4)


def rows(text):
    """Return level, from, to, E, C, its error, σxy and its error, for each plateau."""
    return np.array(ROW.findall(text), float).reshape(-1, 8)


def level_at(table, energy):
    (row,) = table[(table[:, 1] < energy) & (energy < table[:, 2])]
    return row[0]


def dense_spectrum(size, epsilon, phi, **options):
    lat = kp.Paracrystal(size, epsilon, rng=np.random.default_rng(1), **options)
    with threadpoolctl.threadpool_limits(1):
        return np.linalg.eigvalsh(kp.hofstadter_sample(lat, phi).hamiltonian.toarray())


def test_the_plateaus_of_a_torus_span_its_gaps(capsys):
    """With n flux quanta, exactly C n states lie below the gap of Chern number C."""
    words = "--size 20 --epsilon 0.1 --phi -0.101 --periodic"
    assert main([*words.split(), *QUICK]) == 0
    text = capsys.readouterr().out
    assert "phi is -0.1, the nearest to -0.101 that fits" in text
    table, levels = rows(text), dense_spectrum(20, 0.1, -0.1, periodic=True)
    assert table[:3, 0].tolist() == [-1, -2, -3]
    for level, low, high, *_ in table[:3]:
        below, above = levels[40 * int(-level) - 1 :][:2]
        assert [low, high] == pytest.approx([below, above], abs=0.15)


def test_the_demo_finds_the_plateaus(capsys):
    assert main(["--size", "28", "--epsilon", "0.1", *QUICK]) == 0
    table = rows(capsys.readouterr().out)
    assert [level_at(table, -3), level_at(table, -1.9)] == [1, 2]
    for level, _, _, _, chern, chern_error, sigma, sigma_error in table:
        assert abs(chern - level) < 4 * chern_error
        assert abs(sigma - level) < 4 * sigma_error
    assert table[0, 5] < 0.005  # far below what the demo asks of a plateau
    with Image.open("paracrystal.png") as image:
        assert np.array(image.convert("L")).std() > 20


def test_zero_field_has_no_plateau(capsys):
    assert main(["--size", "16", "--phi", "0", "--output", "zero.svg", *QUICK]) == 0
    text = capsys.readouterr().out
    assert "No plateau" in text
    assert len(rows(text)) == 0
    with open("zero.svg", encoding="utf-8") as file:
        assert "<svg" in file.read()


def test_points_in_metres_from_a_spreadsheet(capsys, tmp_path):
    points = kp.Paracrystal(28, 0.12, rng=2).coordinates.reshape(-1, 2) * 3e-10 + 1e-6
    lines = ["Y;id;X", *(f"{y:.12e};{k};{x:.12e}" for k, (x, y) in enumerate(points))]
    (tmp_path / "a.csv").write_text("\n".join(lines).replace(".", ","), "utf-16")
    assert main(["--points", "a.csv", *QUICK]) == 0
    table = rows(capsys.readouterr().out)
    assert [level_at(table, -3), level_at(table, 3)] == [1, -1]


def test_a_honeycomb_gets_its_own_bonds_and_plateaus(capsys):
    i, j = np.mgrid[:14, :14].reshape(2, -1)
    cells = np.column_stack([i + j % 2 / 2, j * 3**0.5 / 2])
    points = np.vstack([cells, cells + np.array([0, 3**-0.5])])
    # A periodic sheet in the plane y = 5, with hydrogens that --element leaves out.
    lines = [f"C {x:.9f} 5 {z:.9f}" for x, z in 2.46 * points] + ["H 1 6 1"]
    cell = f"{2.46 * 14} 0 0 0 20 0 0 0 {2.46 * 7 * 3**0.5}"
    head = [str(len(lines)), f'Lattice="{cell}" Properties=species:S:1:pos:R:3']
    Path("graphene.xyz").write_text("\n".join([*head, *lines, ""]))
    assert main(["--points", "graphene.xyz", "--element", "C", *QUICK]) == 0
    text = capsys.readouterr().out
    assert "392 points, 588 bonds" in text
    assert [level_at(rows(text), energy) for energy in (-2.35, 2.35)] == [1, -1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--size 3", "--size"),
        ("--epsilon -0.1", "--epsilon"),
        ("--seed -1", "--seed"),
        ("--num-moments 2", "--num-moments"),
        ("--num-vectors 0", "--num-vectors"),
        ("--output figure.doc", "must end in"),
        ("--output missing/figure.png", "Choose another --output"),
        ("--cutoff 1.2", "needs --points"),
        ("--points few.txt --size 20", "does not apply"),
        ("--points few.txt --periodic", "does not apply"),
        ("--element C", "needs --points"),
        ("--points missing.csv", "missing.csv"),
        ("--points few.txt", "too few"),
    ],
)
def test_a_bad_value_gets_one_line_and_leaves_no_file(capsys, words, cause):
    np.savetxt("few.txt", GRID[:20])
    assert main(words.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert cause in line
    assert os.listdir() == ["few.txt"]


@pytest.mark.filterwarnings("default::RuntimeWarning")
def test_a_warning_takes_one_line(capsys):
    np.savetxt("grid.txt", GRID)
    assert main(["--points", "grid.txt", "--cutoff", "0.1"]) == 1
    warning, error = capsys.readouterr().err.splitlines()
    assert re.match("warning: .* 1 apart", warning)
    assert error.startswith("error: --cutoff gives no bonds")


@pytest.mark.parametrize("words", ["--phi 1/0", "--size many", "papers", "sweep"])
def test_a_bad_command_line_points_to_the_help(capsys, words):
    with pytest.raises(SystemExit) as stop:
        main(words.split())
    assert stop.value.code == 2
    assert capsys.readouterr().err.endswith("--help\n")


def test_the_module_runs_in_an_ascii_terminal():
    run = subprocess.run(
        [sys.executable, "-m", "kwant_paracrystal", "--help"],
        capture_output=True,
        check=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    text = run.stdout.decode("ascii")
    assert re.search(r"paper +Compute.*\n +sweep .* epsilon, phi", text)


def test_a_body_is_refused_with_advice(capsys):
    atoms = [f"C {x} {y} {z}" for x, y, z in np.ndindex(7, 7, 7)]
    Path("cube.xyz").write_text("\n".join(["343", "", *atoms, ""]))
    assert main(["--points", "cube.xyz", "--cutoff", "1.1"]) == 1
    assert "3D body" in capsys.readouterr().err


def test_an_unconfirmed_plateau_needs_a_dip_of_the_density():
    dip, slope = plateaus.Plateau(4, 0, 1, 0.5), plateaus.Plateau(4, 0, 1, 1)
    assert plateaus.is_worth_showing(slope, kp.Estimate(3.95, 0.1))
    assert plateaus.is_worth_showing(dip, kp.Estimate(3.95, 1))
    assert not plateaus.is_worth_showing(slope, kp.Estimate(3.95, 1))
    assert not plateaus.is_worth_showing(dip, kp.Estimate(3.8, 1))


def test_a_crossing_or_an_unsure_value_is_no_plateau():
    energies = np.linspace(0, 4, 401)
    value = np.interp(energies, [0, 1, 2, 3, 4], [1, 1, 3, 3, 3])  # crosses 2
    error = np.where(energies > 3, 0.5, 0.01)
    density = abs(energies - 0.4) * abs(energies - 2.5)
    found = plateaus.find(energies, kp.Estimate(value, error), density, min_width=0.2)
    expected = [(1, 0, 1.01, 0.4), (3, 1.96, 3, 2.5)]
    np.testing.assert_allclose(found, expected, atol=0.011)
