"""The benchmark's right values are right, and a small run of it finds no miss."""

from dataclasses import replace
from functools import cache
from itertools import count, islice

import numpy as np
import pytest
from scipy import linalg, special

import kwant_paracrystal as kp
from benchmarks import calibration
from benchmarks.calibration import OBSERVABLES, Case
from benchmarks.random_models import (
    SX,
    SY,
    SZ,
    Crystal,
    Kind,
    Rejected,
    chern,
    density,
    draw,
    kubo,
)


def qwz(mass=-1.0):
    hops = {(1, 0): (SZ + 1j * SX) / 2, (0, 1): (SZ + 1j * SY) / 2}
    return Crystal(np.eye(2), np.zeros((2, 2)), hops | {(0, 0): mass / 2 * SZ})


def landau(q, phi):
    """A square lattice with t = −1 and a cell of q sites."""
    along = -np.diag(np.exp(-2j * np.pi * phi * np.arange(q)))
    hops = {(0, 0): -np.eye(q, k=-1), (1, 0): -np.eye(q, k=q - 1), (0, 1): along}
    return Crystal(np.diag([q, 1]), np.outer(np.arange(q) / q, [1, 0]), hops)


@cache
def small_model(seed, spin):
    try:
        model = draw(seed, spin)
    except Rejected:
        return None
    return model if model.sample.hamiltonian.shape[0] <= 600 else None


def models(suits, number, spin=False):
    """Yield the first models of a kind that have at most 600 orbitals."""
    for seed in (seed for seed in count() if suits(Kind.of(seed))):
        if model := small_model(seed, spin):
            yield seed, model
            if not (number := number - 1):
                return


@pytest.mark.parametrize("mass, right", [(-1, 1), (-1.95, 1), (1, -1), (2.5, 0)])
def test_the_integers_of_the_two_band_model(mass, right):
    assert chern(qwz(mass), 0) == (right, 0)
    assert qwz(mass).gap(1)[1] == pytest.approx(abs(2 - abs(mass)), abs=1e-4)


def test_a_positive_field_gives_one_in_the_lowest_gap():
    assert chern(landau(4, 1 / 4), -2).value == pytest.approx(1)


def test_the_metal_of_the_two_band_model():
    assert kubo(qwz(), 1.5).value == pytest.approx(-0.079, abs=1e-3)


def test_a_value_that_has_not_converged_is_rejected():
    with pytest.raises(Rejected):
        kubo(qwz(-1.995), 0)
    with pytest.raises(Rejected):
        density(landau(1, 0), 0.01)


@pytest.mark.parametrize("plane", ["xy", "yz", "zx"])
def test_kubo_and_the_integers_give_one_hall_vector(plane):
    hops = {(x, y, 0): block for (x, y), block in qwz().hops.items()}
    vectors = np.array([[1, 0.2, 0.4], [0.1, 0.3, 1], [0.3, 1.2, 0]])
    stack = Crystal(vectors, np.zeros((2, 3)), hops | {(0, 0, 1): 0.05 * SZ})
    normal = np.cross(*vectors[:2]) / abs(np.linalg.det(vectors))
    right = normal[["yz", "zx", "xy"].index(plane)]
    assert chern(stack, 0, plane).value == pytest.approx(right)
    assert kubo(stack, 0, plane=plane).value == pytest.approx(right, abs=1e-4)


def test_the_slope_of_the_magnetization_is_the_chern_number():
    low, high = (kubo(qwz(), mu, magnetization=True).value for mu in (-0.2, 0.3))
    assert (high - low) / 0.5 == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("mu, temperature", [(-2, 0), (-1, 0.2), (-2.7, 0.1)])
def test_the_magnetization_is_the_slope_of_the_grand_potential(mu, temperature):
    def potential(q, phi):
        crystal = landau(q, phi)
        k = np.linspace([0, 0], [0, 2 * np.pi / q], 4, endpoint=False)
        depth, t = mu - crystal.bands(k), temperature or 1e-9
        return -t * np.logaddexp(0, depth / t).mean()

    slope = (potential(200, 1 / 4 + 1 / 200) - potential(200, 1 / 4 - 1 / 200)) * 100
    found = kubo(landau(4, 1 / 4), mu, temperature, magnetization=True)
    assert found.value == pytest.approx(-slope, abs=2e-3)


def test_the_density_of_the_square_lattice():
    found = density(landau(1, 0), 2)
    right = special.ellipk(1 - 2**2 / 16) / (2 * np.pi**2)
    assert abs(found.value - right) <= 2 * found.uncertainty < 1e-3


def test_the_spin_chern_number_survives_weak_mixing():
    up, down = np.diag([1, 0]), np.diag([0, 1])
    hops = {R: np.kron(t, up) + np.kron(t.conj(), down) for R, t in qwz().hops.items()}
    both = replace(qwz(), places=np.zeros((4, 2)), hops=hops)
    both = both.plus({(0, 0): 0.15 * np.kron(SY, SY)})
    assert (chern(both, 0, spin=True).value, chern(both, 0).value) == (1, 0)


@pytest.mark.parametrize("defects", ["", "disorder", "holes"])
def test_a_drawn_torus_has_the_bott_index_of_its_crystal(defects):
    def suits(kind):
        flat = kind.dimension == kind.periodic == 2
        return flat and (kind.state, kind.defects) == ("gap", defects)

    for _, model in models(suits, 2):
        torus = model.sample
        levels, states = linalg.eigh(torus.hamiltonian.toarray())
        states = states[:, levels < model.energy]
        turns = (torus.positions @ linalg.inv(torus.periods)).repeat(torus.norbs, 0)
        u, v = (states.conj().T * np.exp(2j * np.pi * t) @ states for t in turns.T)
        angle = np.angle(linalg.eigvals(u @ v @ u.conj().T @ v.conj().T)).sum()
        bott = -angle / (2 * np.pi) * np.sign(linalg.det(torus.periods))
        assert bott == pytest.approx(chern(model.crystal, model.mu).value, abs=0.01)


def test_a_fourfold_metal_has_an_isotropic_drude_weight():
    def suits(kind):
        return (kind.family, kind.state) == ("fourfold", "metal")

    for _, model in models(suits, 2):
        k = model.crystal.mesh(5)
        turned = k @ [[0, 1], [-1, 0]]
        assert np.allclose(model.crystal.bands(k), model.crystal.bands(turned))
        assert np.allclose(model.crystal.vectors @ model.crystal.vectors.T, np.eye(2))


@pytest.mark.parametrize(
    "deviations, error, warned, met",
    [
        ([0.01] * 20, 0.01, False, True),
        ([0.0] * 20, 0.0, False, True),
        ([0.01] * 17 + [0.03] * 3, 0.01, False, False),
        ([0.01] * 19 + [0.06], 0.01, False, False),
        ([0.01] * 19 + [0.06], 0.01, True, True),
        ([0.01] * 19 + [np.nan], 0.01, False, False),
        ([0.01] * 20, 0.04, False, False),
    ],
)
def test_the_marks(deviations, error, warned, met):
    found = [Case(deviation, error, 0, warned, 0) for deviation in deviations]
    assert calibration.report("name", found)[1] is met


def test_a_wrong_estimator_fails_the_run(monkeypatch, capsys):
    monkeypatch.setattr(kp, "streda", lambda *_, **__: kp.Estimate(17.0, 0.01))
    arguments = "--observables streda --count 2 --processes 1 --verbose"
    assert calibration.main(arguments.split()) == 1
    printed = capsys.readouterr().out
    assert printed.count("BEYOND 5") == 2
    assert "| streda | 2 | 0.0 % | 2 |" in printed


def test_a_small_run_has_errors_that_hold():
    found = []
    for name, observable in OBSERVABLES.items():
        small = models(observable.suits, 20, spin=name == "spin_chern_number")
        cases = (calibration.measure(name, seed) for seed, _ in small)
        # Few energies have a smooth density, so a second takes long to find.
        found += islice(filter(None, cases), 1 if name == "dos" else 2)
    lines = "\n".join(case.line for case in found)
    assert not any(case.beyond(5) and not case.warned for case in found), lines
    # At a true share of 95 %, more than three of seventeen miss once in a hundred.
    assert sum(case.beyond(2) for case in found) <= 3, lines
    # An open sample this small may rightly say that it cannot tell.
    assert np.median([c.error for c in found if "torus" in c.line]) < 0.15, lines
