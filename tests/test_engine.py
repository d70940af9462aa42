"""The compiled recursions against a plain one, on every kind of graph."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from dense import jackson
from numpy.polynomial import chebyshev
from scipy import special

from kwant_paracrystal._engine import (
    Chebyshev,
    coefficients,
    correlation,
    dampings,
    packing,
    tiling,
)
from kwant_paracrystal._engine.bounds import gershgorin, spectral_bounds
from kwant_paracrystal._engine.commutators import Commutators


def hermitian(pairs, size, rng, real=False, onsite=1.0):
    values = rng.normal(size=len(pairs)) + (0 if real else 1j * rng.random(len(pairs)))
    upper = sp.coo_matrix((values, np.transpose(pairs)), (size, size))
    return sp.csr_matrix(upper + upper.conj().T + sp.diags(onsite * rng.random(size)))


def grid_pairs(*shape):
    index = np.arange(np.prod(shape)).reshape(shape)
    rolled = (np.moveaxis(index, axis, 0) for axis in range(len(shape)))
    return np.vstack([np.c_[a[:-1].ravel(), a[1:].ravel()] for a in rolled])


def graph(kind, rng):
    if kind == "shuffled grid":  # wide enough for several tiles
        return hermitian(rng.permutation(9000)[grid_pairs(100, 90)], 9000, rng)
    if kind == "real cube":
        return hermitian(grid_pairs(12, 11, 10), 1320, rng, real=True)
    if kind == "chain":
        return hermitian(grid_pairs(700), 700, rng, onsite=0)
    if kind == "random":  # with many pieces and isolated rows
        return hermitian(rng.integers(900, size=(800, 2)), 900, rng)
    if kind == "star":
        return hermitian([(0, k) for k in range(1, 200)], 200, rng)
    if kind == "full":
        return hermitian(np.argwhere(np.tri(30)), 30, rng)
    return sp.csr_matrix([[2.5]])


KINDS = ["shuffled grid", "real cube", "chain", "random", "star", "full", "one row"]


def plain(engine, vectors, count):
    """Tₙ v for n < count."""
    h = (engine.matrix - engine.center * sp.identity(engine.size)) / engine.half_width
    terms = [vectors, h @ vectors]
    while len(terms) < count:
        terms.append(2 * (h @ terms[-1]) - terms[-2])
    return np.array(terms[:count])


def noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def assert_close(found, expected, tolerance=1e-12):
    assert abs(found - expected).max() <= tolerance * abs(expected).max()


def check_recursions(matrix, vectors, count, tolerance=1e-12, **options):
    engine = Chebyshev(matrix, spectral_bounds(matrix), **options)
    terms = plain(engine, vectors, count)
    series = np.random.default_rng(1).normal(size=(3, count))
    with engine.running("test", 1):
        moments = np.einsum("ik,nik->kn", vectors.conj(), terms).real
        assert_close(engine.moments(vectors, count), moments, tolerance)
        for rows in (series[0], series, series[0] + 1j * series[1]):
            expected = np.tensordot(rows, terms, 1)
            assert_close(engine.apply(rows, vectors), expected, tolerance)


@pytest.mark.parametrize("kind", KINDS)
def test_recursions_match_a_plain_one(kind):
    rng = np.random.default_rng(KINDS.index(kind))
    matrix = graph(kind, rng)
    check_recursions(matrix, noise(rng, matrix.shape[0], 8), 37)


@pytest.mark.parametrize(
    ("width", "count"), [(1, 1), (1, 40), (2, 2), (3, 17), (9, 33)]
)
def test_any_number_of_vectors_and_moments(width, count):
    rng = np.random.default_rng(width)
    check_recursions(graph("shuffled grid", rng), noise(rng, 9000, width), count)


@pytest.mark.parametrize("kind", KINDS[:4])
def test_the_light_cone_of_local_vectors_loses_nothing(kind):
    rng = np.random.default_rng(3)
    matrix = graph(kind, rng)
    vectors = np.zeros((matrix.shape[0], 8), complex)
    vectors[rng.integers(len(vectors)), :4] = 1, 1j, 0, -1
    check_recursions(matrix, vectors, 50)


def test_single_precision():
    rng = np.random.default_rng(4)
    matrix = hermitian(grid_pairs(30, 30), 900, rng)
    check_recursions(matrix, noise(rng, 900, 16), 200, 2e-5, precision="single")


@pytest.mark.parametrize("width", [1, 8, 24])
def test_threads_change_no_bit(width, monkeypatch):
    monkeypatch.setattr(packing, "_SPLIT_WORK", 0)
    monkeypatch.setattr(tiling, "_SEGMENT_BYTES", 0)
    rng = np.random.default_rng(5)
    matrix = graph("shuffled grid", rng)
    vectors, results = noise(rng, 9000, width), []
    for threads in (1, 2, 5):
        engine = Chebyshev(matrix, gershgorin(matrix), num_threads=threads)
        with engine.running("test", 1):
            moments = engine.moments(vectors, 70)
            results.append((moments, engine.apply(np.ones(35), vectors)))
    assert engine.packed.can_split(2)
    for moments, applied in results[1:]:
        assert np.array_equal(moments, results[0][0])
        assert np.array_equal(applied, results[0][1])


@pytest.mark.parametrize("method", ["moments", "series", "history"])
def test_a_growing_recursion_is_an_error(method):
    rng = np.random.default_rng(6)
    matrix, vectors = graph("chain", rng), noise(rng, 700, 8)
    energies = np.linalg.eigvalsh(matrix.toarray())
    engine = Chebyshev(matrix, (energies[0], 0.9 * energies[-1]))
    with engine.running("test", 1), pytest.raises(ValueError, match="wider bounds"):
        if method == "moments":
            engine.moments(vectors, 5000)  # overflows to NaN
        else:
            engine.apply(np.ones(60 if method == "series" else (2, 60)), vectors)


@pytest.mark.parametrize("seed", range(12))
def test_bounds_hold_the_spectrum_and_waste_little(seed):
    rng = np.random.default_rng(seed)
    matrix = graph(KINDS[2 + seed % 4], rng)
    scale, shift = 10.0 ** rng.integers(-22, 9), rng.choice([0, 1e4])
    matrix = scale * (matrix + shift * sp.identity(matrix.shape[0]))
    energies = np.linalg.eigvalsh(matrix.toarray())
    low, high = spectral_bounds(sp.csr_matrix(matrix))
    assert low <= energies[0] and energies[-1] <= high
    assert high - low < 1.45 * np.ptp(energies)


@pytest.mark.parametrize("panel_bytes", [2**29, 1])
@pytest.mark.parametrize("count", [2, 33, 300])
def test_two_sided_moments(count, panel_bytes, monkeypatch):
    monkeypatch.setattr(correlation, "_PANEL_BYTES", panel_bytes)
    monkeypatch.setattr(correlation, "_PIECE_BYTES", 256 * count * 5)
    rng = np.random.default_rng(count)
    matrix = hermitian(grid_pairs(13, 11), 143, rng)
    operator = sp.csr_matrix(noise(rng, 143, 143) * (rng.random((143, 143)) < 0.03))
    engine, pair = Chebyshev(matrix, gershgorin(matrix)), noise(rng, 143, 2)
    left, right = np.moveaxis(plain(engine, pair, count), -1, 0)
    expected, damping = left.conj() @ (operator @ right.T), rng.random(count)
    sums = correlation.diagonal_sums(expected, damping)
    m, n = np.indices(expected.shape)
    damped = expected * damping[m] * damping[n]
    assert np.isclose(sums[1, count], (n * damped)[m + n == count].sum())
    assert np.isclose(sums[2, count], np.trace(damped, 1))
    for form in (operator, operator.dot):
        moments = correlation.Correlation(engine, form, count)
        assert (moments.steps > 2 * count) == (panel_bytes == 1)
        with engine.running("test", 1):
            assert_close(moments.matrix(list(pair.T)), expected)
            assert_close(moments.diagonal_sums(list(pair.T), damping), sums)


def test_series_of_known_functions():
    x = np.linspace(-0.99, 0.99, 41)
    assert_close(dampings.jackson(50), jackson(50))
    propagator = chebyshev.chebval(x, coefficients.propagator(-300.0))
    assert_close(propagator, np.exp(300j * x))
    gaussian = chebyshev.chebval(x, coefficients.smooth(lambda x: np.exp(-90 * x**2)))
    assert_close(gaussian, np.exp(-90 * x**2), 1e-10)
    fermi = chebyshev.chebval(x, coefficients.step(np.array(0.3), 4000, 0.1))
    assert_close(fermi, special.expit((0.3 - x) / 0.1), 1e-5)
    slope = np.subtract(*coefficients.step(np.array([0.300001, 0.299999]), 64)) / 2e-6
    assert_close(slope, coefficients.delta(np.array(0.3), 64), 1e-8)


def test_the_two_ways_to_a_fermi_function_meet():
    cold, warm = (coefficients.step(np.array(0.3), 50, t) for t in (1e-3, 1.000001e-3))
    assert_close(cold, warm, 1e-8)
    assert abs(cold - coefficients.step(np.array(0.3), 50)).max() > 1e-6


_ON_ANOTHER_CPU = """
import numpy as np, scipy.sparse as sp, test_engine as t
from kwant_paracrystal._engine import Chebyshev, stepping
rng = np.random.default_rng(0)
matrix, vectors = t.hermitian(t.grid_pairs(20, 20), 400, rng), t.noise(rng, 400, 8)
engine = Chebyshev(matrix, t.gershgorin(matrix))
with engine.running("test", 1):
    terms = np.einsum("ik,nik->kn", vectors.conj(), t.plain(engine, vectors, 40))
    t.assert_close(engine.moments(vectors, 40), terms.real)
print(*stepping.advance.inspect_asm().values())
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize("features", ["+sse2", "+avx2,+fma"])
def test_the_kernel_is_vectorised_and_right_without_avx512(features, tmp_path):
    from llvmlite.binding import get_host_cpu_features

    if not all(get_host_cpu_features()[name[1:]] for name in features.split(",")):
        pytest.skip(f"this CPU lacks {features}")
    settings = dict(
        NUMBA_CPU_NAME="x86-64",
        NUMBA_CPU_FEATURES=features,
        NUMBA_CACHE_DIR=str(tmp_path),
    )
    assembly = subprocess.run(
        [sys.executable, "-c", _ON_ANOTHER_CPU],
        env=os.environ | settings,
        cwd=Path(__file__).parent,
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    name, register = ("mulpd", "xmm") if features == "+sse2" else ("vfmadd", "ymm")
    packed = [
        line for line in assembly.split("\n") if name in line and register in line
    ]
    assert len(packed) >= 32 and "zmm" not in assembly


@pytest.mark.parametrize(("precision", "digits"), [("double", 1e-11), ("single", 1e-4)])
@pytest.mark.parametrize("num_series", [1, 5])
def test_commutators_are_those_of_dense_algebra(precision, digits, num_series):
    rng = np.random.default_rng(num_series)
    points = rng.uniform(0, 8, (150, 2))
    steps = (points[:, None] - points) @ [1, 1j]
    dense = rng.normal(size=(150, 300)).view(complex) * (abs(steps) < 1.2)
    matrix = sp.csr_matrix(dense + dense.conj().T)
    commutator = matrix.copy()
    commutator.data *= steps[matrix.nonzero()]
    engine = Chebyshev(matrix, gershgorin(matrix), precision=precision)
    commutators = Commutators(engine, commutator)
    rows = rng.normal(size=(num_series, 80)).view(complex)
    vectors, order = rng.normal(size=(150, 3)), commutators.order
    with engine.running("", 1):
        found = commutators.series(rows, vectors[order])[..., :3]
    energies, states = np.linalg.eigh(matrix.toarray())
    for row, (with_x, with_y) in zip(rows, found.swapaxes(1, 2), strict=True):
        f = states * chebyshev.chebval(engine.scaled(energies), row) @ states.conj().T
        for result, step in ((with_x, steps.real), (with_y, steps.imag)):
            expected = (step * f @ vectors)[order]
            assert abs(result - expected).max() < digits * abs(expected).max()
