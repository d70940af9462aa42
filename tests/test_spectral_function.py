"""The spectral function, against dense eigenstates and Bloch's bands."""

import numpy as np
import pytest
from dense import Dense, jackson
from numpy.polynomial import chebyshev
from scipy import sparse

import kwant_paracrystal as kp

OPTIONS = {"num_moments": 64, "bounds": (-8, 8), "num_threads": 1}
ENERGIES = np.linspace(-7, 7, 29)


def peaks(levels):
    """Jackson's δ(E − level), with a row for each of the energies."""
    half_width = 16 / 1.95
    x = ENERGIES / half_width
    weights = jackson(64) * np.r_[1, np.full(63, 2)]
    left = chebyshev.chebvander(x, 63) / (np.pi * np.sqrt(1 - x**2))[:, None]
    return left * weights @ chebyshev.chebvander(levels / half_width, 63).T / half_width


def torus(shape, hoppings):
    """A hypercubic torus with a complex hopping along each axis."""
    sites = np.arange(np.prod(shape)).reshape(shape)
    matrix = np.zeros((sites.size, sites.size), complex)
    for axis, hopping in enumerate(hoppings):
        matrix[sites.ravel(), np.roll(sites, -1, axis).ravel()] = hopping
    positions = np.indices(shape).reshape(len(shape), -1).T
    return kp.Sample(matrix + matrix.conj().T, positions, periods=np.diag(shape))


def test_any_orbitals_against_eigenstates():
    rng = np.random.default_rng(0)
    positions = kp.Paracrystal(6, 0.2, rng=1).coordinates.reshape(-1, 2)
    norbs = rng.integers(1, 4, 36)
    site = np.repeat(np.arange(36), norbs)
    orbital = np.concatenate([np.arange(count) for count in norbs])
    near = np.linalg.norm(positions[site, None] - positions[site], axis=-1) < 1.3
    matrix = (
        0.4 * near * rng.normal(size=(len(site), len(site), 2)).view(complex)[..., 0]
    )
    sample = kp.Sample(matrix + matrix.conj().T, positions, norbs=norbs)
    dense, k = Dense(sample), rng.normal(size=(2, 3, 2))
    for sites in (np.arange(36), np.arange(7, 20)):
        waves = np.exp(1j * k @ positions[site].T) * np.isin(site, sites)
        weights = sum(
            abs((waves * (orbital == a)).conj() @ dense.states) ** 2 for a in range(3)
        )
        expected = np.tensordot(peaks(dense.energies), weights, (1, 2)) / len(sites)
        found = kp.spectral_function(
            sample, k, ENERGIES, where=sites, precision="double", **OPTIONS
        )
        assert found == pytest.approx(expected, abs=1e-10)
    fine = np.linspace(-8, 8, 401)
    total = kp.spectral_function(sample, k[0, 0], fine, **OPTIONS).sum() * 0.04
    assert total == pytest.approx(norbs.mean(), rel=1e-3)


@pytest.mark.parametrize("shape", [(9,), (6, 7), (5, 5, 6)])
def test_a_torus_has_blochs_band_at_every_wave_vector(shape):
    hoppings = np.array([np.exp(0.4j), 0.7j, -0.5])[: len(shape)]
    k = np.random.default_rng(0).uniform(-7, 7, (6, len(shape)))
    k[:2] = 2 * np.pi * np.array([[1], [-2]]) / shape
    k[2] = k[3] + k[0]
    band = 2 * (hoppings * np.exp(1j * k)).real.sum(axis=1)
    sample = torus(shape, hoppings)
    found = kp.spectral_function(sample, k.squeeze(), ENERGIES, **OPTIONS)
    assert found == pytest.approx(peaks(band), abs=1e-4)
    threaded = kp.spectral_function(
        sample, k.squeeze(), ENERGIES, **OPTIONS | {"num_threads": 2}
    )
    assert np.array_equal(found, threaded)


def test_a_twist_may_widen_the_spectrum():
    """The levels of this ring end at −1.62, and its band at −2."""
    energies = np.linspace(-2.1, 2.1, 421)
    found = kp.spectral_function(torus((5,), [1]), np.pi, energies, num_moments=64)
    assert energies[found.argmax()] == pytest.approx(-2, abs=0.03)


def test_peaks_widen_with_the_disorder_and_the_zone():
    energies, k = np.linspace(-4, 4, 81), [(1, 0), (1 + 2 * np.pi, 0)]
    heights = [
        kp.spectral_function(
            kp.hofstadter_sample(kp.Paracrystal(30, epsilon, rng=1), 0),
            *(k, energies),
            num_moments=64,
        ).max(axis=0)
        for epsilon in (0, 0.2)
    ]
    assert heights[0][1] == pytest.approx(heights[0][0], rel=1e-3)
    assert 2 * heights[1][1] < heights[1][0] < 1.05 * heights[0][0]


def test_bad_wave_vectors():
    sample = kp.Sample(sparse.eye(2, k=1) + sparse.eye(2, k=-1), [(0, 0), (1, 0)])
    with pytest.raises(ValueError, match="k must have 2 components"):
        kp.spectral_function(sample, [0, 1, 2], 0)
    assert kp.spectral_function(sample, np.empty((0, 2)), [0, 1]).shape == (2, 0)


def test_the_picture_names_the_corners_of_its_path():
    from matplotlib.figure import Figure

    corners = np.array([(0, 0), (3, 0), (3, 4), (0, 0)])
    k = np.concatenate(np.linspace(corners[:-1], corners[1:], 5, axis=1))
    values = np.random.default_rng(0).random((29, 15))
    ax = kp.plot.spectral_function(
        k, ENERGIES, values, labels="ΓXMΓ", ax=Figure().subplots()
    )
    assert ax.get_xticks() == pytest.approx([0, 3, 7, 12])
    assert np.array_equal(ax.collections[0].get_array(), np.delete(values, [5, 10], 1))
    with pytest.raises(ValueError, match="4 ends and corners"):
        kp.plot.spectral_function(k, ENERGIES, values, labels="ΓX")
    with pytest.raises(ValueError, match="a row for each energy"):
        kp.plot.spectral_function(k, ENERGIES, values.T)
