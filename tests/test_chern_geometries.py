"""The marker and its trace on tori, cylinders, films and bodies."""

import kwant
import numpy as np
import pytest
from dense import Dense
from numpy.testing import assert_allclose
from scipy import sparse

import kwant_paracrystal as kp

EXACT = dict(num_moments=60, kernel="jackson", bounds=(-6, 6))


def model(size, periodic, phi=0.1, epsilon=0.15, **options):
    lat = kp.Paracrystal(size, epsilon, periodic=periodic, rng=1)
    return kp.hofstadter_sample(lat, lat.nearest_flux(phi), **options)


def layers(size, periodic, axis=2):
    """Weakly coupled layers in a field along their normal."""
    return model(
        size,
        periodic,
        0.1 * np.eye(3)[axis],
        0.1,
        t=lambda a, b: 1 if a.tag[axis] == b.tag[axis] else 0.1,
    )


def twisted_marker(sample, energy, plane=(0, 1)):
    """The marker from the change of a dense P under a twist of the bonds."""
    entries, projectors, angle = sample.hamiltonian.tocoo(), [], 1e-5
    steps = sample.positions[entries.row] - sample.positions[entries.col]
    steps -= np.rint(steps @ np.linalg.pinv(sample.periods)) @ sample.periods
    for step in (0, *(sign * steps[:, axis] for axis in plane for sign in (1, -1))):
        twisted = entries.copy().astype(complex)
        twisted.data *= np.exp(1j * angle * step)
        dense = Dense(kp.Sample(twisted, sample.positions, periods=sample.periods))
        projectors.append(dense.function(dense.damped_filling(energy, 60, (-6, 6))))
    p, *others = projectors
    x_p, y_p = ((a - b) / (2j * angle) for a, b in (others[:2], others[2:]))
    return -4 * np.pi * np.diag(x_p @ (p - np.eye(len(p)) / 2) @ y_p).imag


GEOMETRIES = {
    "torus": lambda: model((10, 12), True),
    "cylinder": lambda: model((10, 12), (True, False)),
    "film": lambda: model((8, 8, 2), (True, True, False), 0.125),
    "body": lambda: model((5, 5, 5), True, (0.04, 0.08, 0.2)),
}


@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_map_and_the_trace_equal_dense_algebra(name):
    sample = GEOMETRIES[name]()
    exact = twisted_marker(sample, -2.9)
    assert abs(exact).max() > 0.05
    assert_allclose(kp.chern_map(sample, -2.9, **EXACT).value, exact, atol=1e-6)
    if name == "torus":
        found = kp.chern_number(sample, -2.9, num_vectors=120, **EXACT)
        assert found.value == pytest.approx(exact.sum() / 120, abs=1e-6)
    if name == "body":
        exact = twisted_marker(sample, -2.9, (1, 2)).sum()
        for per, size in (("area", 25), ("volume", 125)):
            found = kp.chern_number(
                sample, -2.9, plane="yz", per=per, num_vectors=125, **EXACT
            )
            assert found.value == pytest.approx(exact / size, abs=1e-6)


@pytest.mark.parametrize("name", GEOMETRIES)
def test_no_gauge_origin_or_seam_matters(name):
    sample, rng = GEOMETRIES[name](), np.random.default_rng(0)
    size, periods = len(sample.positions), sample.periods
    gauge = sparse.diags(np.exp(2j * np.pi * rng.random(size)))
    images = rng.integers(-2, 3, (size, len(periods))) @ periods
    moved = kp.Sample(
        gauge @ sample.hamiltonian @ gauge.conj(),
        sample.positions + images + rng.uniform(-50, 50, periods.shape[1]),
        periods=periods,
    )
    for observable in (
        lambda s: kp.ChernMarker(s, where=range(8), **EXACT)(-2.9),
        lambda s: kp.chern_map(s, -2.9, **EXACT).value,
        lambda s: kp.chern_number(s, -2.9, num_vectors=size, **EXACT).value,
    ):
        assert_allclose(observable(moved), observable(sample), atol=1e-6)


def test_one_torus_is_quantised_to_a_part_in_a_thousand():
    torus = model(40, True, epsilon=0.2)
    found = kp.chern_number(torus, [-3.0, -1.9], rng=0, tolerance=4e-4)
    assert_allclose(found.value, [1, 2], atol=1e-3)


def test_the_marker_and_its_operator_hold_on_the_seam():
    torus = model(20, True)
    marker = kp.ChernMarker(torus, where=[0, 19, 399])
    found = marker(-3.0)
    assert_allclose(
        found, kp.chern_map(torus, -3.0, num_moments=256).value[[0, 19, 399]], atol=2e-3
    )
    assert marker.act(np.eye(400)[19], -3.0)[19] == pytest.approx(found[1], abs=2e-3)


def test_a_cylinder_takes_any_field():
    found = kp.chern_number(model((20, 30), (True, False), 0.0937), -3.0, rng=0)
    assert found.value == pytest.approx(1, abs=0.005)


def test_layers_add_up_per_area_and_give_a_density_per_volume():
    options = dict(rng=0, tolerance=0.03)
    slab = layers((20, 20, 3), (True, True, False))
    assert kp.chern_number(slab, -2.9, **options).value == pytest.approx(3, abs=0.06)
    body = layers((4, 20, 20), True, axis=0)
    found = kp.chern_number(body, -2.9, plane="yz", per="volume", **options)
    assert found.value == pytest.approx(1, abs=0.06)


def test_a_wrapped_haldane_model_at_any_wave_vector():
    lat = kwant.lattice.honeycomb(norbs=1)
    syst = kwant.Builder(
        kwant.TranslationalSymmetry(lat.vec((12, 0)), lat.vec((3, 12)))
    )
    syst[lat.shape(lambda _: True, (0, 0))] = 0
    syst[lat.neighbors()] = 1
    for family, sign in zip(lat.sublattices, (1, -1), strict=True):
        for step in [(1, 0), (-1, 1), (0, -1)]:
            syst[kwant.HoppingKind(step, family)] = 0.15j * sign
    torus = kwant.wraparound.wraparound(syst).finalized()
    found = kp.chern_number(torus, 0, params=dict(k_x=0.7, k_y=-2.0), rng=0)
    assert found.value == pytest.approx(-1, abs=min(0.01, 3 * found.error))


def test_twists_make_up_for_a_small_torus():
    found = kp.chern_number(model(7, True), -1.9, rng=0)
    assert abs(found.value - 2) < 3 * found.error < 0.02


def test_twists_resolve_a_gap_that_is_too_narrow_for_the_torus():
    found = kp.chern_number(model(20, True, epsilon=0), -0.5, rng=0)
    assert abs(found.value - 4) < 3 * found.error < 0.1
