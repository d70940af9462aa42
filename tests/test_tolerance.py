"""Asking for an accuracy: what is met, what is warned of, and what the errors show."""

import warnings

import kwant
import numpy as np
import pytest
from dense import Dense
from edge_systems import landau
from numpy.testing import assert_allclose

import kwant_paracrystal as kp


def torus(size, seed, phi=0.1):
    lat = kp.Paracrystal(size, 0.2, periodic=True, displacement="radial", rng=seed)
    return kp.hofstadter_sample(lat, phi)


def two_bands(points, mass):
    """The Qi-Wu-Zhang model on a grid of sites that may lie anywhere."""
    lat = kp.Paracrystal.from_coordinates(points, norbs=2)
    x, y, z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    onsite = np.broadcast_to(mass, lat.size)[..., None, None] * z

    def hopping(a, b):
        return (z + 1j * (x if a.tag[0] != b.tag[0] else y)) / 2

    return kp.hofstadter_sample(lat, 0, t=hopping, onsite=onsite)


def grid(size):
    return np.moveaxis(np.indices((size, size)), 0, -1).astype(float)


def test_a_tighter_tolerance_is_met():
    sample = landau(30, epsilon=0)
    for tolerance in (0.03, 1e-3, 3e-5):
        found = kp.chern_number(sample, -3.0, tolerance=tolerance, rng=0)
        assert found.error <= tolerance
        assert abs(found.value - 1) < 2 * tolerance
        assert found.error == pytest.approx(np.hypot(found.noise, found.bias))


def test_all_energies_in_a_gap_get_the_same_value():
    found = kp.chern_number(landau(30, epsilon=0), [-3.35, -3.0, -2.45], rng=0)
    assert len(set(found.value)) == 1
    assert found.num_moments.max() < 128


def test_a_band_warns_only_of_a_tolerance():
    sample, energies = torus(20, 0), [-3.0, -3.42, -2.35]
    found = kp.chern_number(sample, energies, rng=0, num_moments=200)
    # These are the centres of two bands, where the value is half way between plateaus.
    assert (abs(found.value - [1, 0.5, 1.5]) < 2 * found.error).all()
    assert (found.error[1:] > 10 * found.error[0]).all()
    with pytest.warns(RuntimeWarning, match="0.01 is not met at 2 of 3") as caught:
        kp.chern_number(sample, energies, rng=0, tolerance=0.01, num_moments=200)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        (dict(num_vectors=8), "noise of the vectors"),
        (dict(num_moments=24), "24 moments do not resolve"),
        (dict(where=range(26)), "size limits it"),
    ],
)
def test_the_warning_names_what_limits_the_error(options, limit):
    with pytest.warns(RuntimeWarning) as caught:
        kp.chern_number(landau(26), -3.0, rng=0, tolerance=0.002, **options)
    assert limit in str(caught[-1].message)


def test_localised_states_at_the_fermi_energy_leave_no_bias():
    """Jackson's damping gives 1.90 at this order, for an exact 2."""
    options = dict(num_moments=256, num_vectors=48, precision="single")
    samples = [torus(30, seed) for seed in range(4)]
    ours, jackson = (
        np.array(
            [
                kp.chern_number(s, -2.15, rng=0, kernel=kernel, **options)
                for s in samples
            ]
        ).T
        for kernel in (None, "jackson")
    )
    assert abs(ours[0].mean() - 2) < 0.03 < 2 - jackson[0].mean()
    for values, errors in (ours, jackson):
        assert (abs(values - 2) < 2.5 * errors).all()


def test_a_weak_field_is_resolved_by_itself():
    lat = kp.Paracrystal(60, 0, periodic=True)
    phi = lat.nearest_flux(0.004)
    found = kp.chern_number(
        kp.hofstadter_sample(lat, phi), -4 + 4 * np.pi * phi, rng=0, tolerance=0.05
    )
    assert found.value == pytest.approx(1, abs=2 * found.error)


@pytest.mark.parametrize(
    "kernel", ["jackson", "kaiser", "balanced", kwant.kpm.lorentz_kernel]
)
def test_a_kernel_damps_the_step(kernel):
    sample, count = landau((7, 6)), 40
    dense, n = Dense(sample), np.arange(count)
    damping = {
        "jackson": kwant.kpm.jackson_kernel(np.ones(count)),
        "kaiser": np.kaiser(2 * count + 1, 8)[count:-1],
        "balanced": (1 + 1.1813 * (n / count) ** 2) * np.exp(-12 * (n / count) ** 8),
    }.get(kernel, kwant.kpm.lorentz_kernel(np.ones(count)))
    exact = dense.marker(dense.damped_filling(-2.0, count, (-4, 4), damping))
    options = dict(kernel=kernel, num_moments=count, bounds=(-4, 4))
    assert_allclose(kp.ChernMarker(sample, **options)(-2.0), exact, atol=1e-10)
    assert_allclose(kp.chern_map(sample, -2.0, **options).value, exact, atol=1e-10)
    found = kp.chern_number(sample, -2.0, where=[20, 21], **options)
    assert found.value == pytest.approx(exact[20:22].sum() / sample.areas[20:22].sum())


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        (dict(tolerance=0), ValueError, "tolerance must be positive"),
        (dict(kernel="fejer"), ValueError, "kernel must be one of"),
        (dict(kernel=lambda moments: moments / 2), ValueError, "first factor"),
        (dict(plane="yz"), ValueError, "no plane 'yz'"),
        (dict(per="volume"), ValueError, "no volume"),
    ],
)
def test_bad_options_are_named(options, error, words):
    with pytest.raises(error, match=words):
        kp.chern_number(landau(8), -3.0, **options)


def test_a_fermi_function_is_not_damped():
    sample = landau(14)
    sites, dense = kp.bulk(sample, 5), Dense(sample)
    exact = dense.marker(dense.filling(-3.2, 0.1))[sites]
    found = kp.ChernMarker(sample, where=sites)(-3.2, temperature=0.1)
    assert_allclose(found, exact, atol=1e-4)
    mean = kp.chern_number(sample, -3.2, where=sites, temperature=0.1)
    assert mean.value == pytest.approx(
        exact.sum() / sample.areas[sites].sum(), abs=1e-4
    )
    assert mean.num_moments < 200


def test_a_small_heterostructure_converges_or_warns():
    onsite = 1.5 * (np.indices((12, 12))[0] > 5)
    sample = landau(12, phi=0.2, onsite=onsite)
    dense = Dense(sample)
    exact = dense.marker(dense.filling(-2.0))
    assert_allclose(kp.ChernMarker(sample)(-2.0), exact, atol=0.01)
    found = kp.chern_map(sample, -2.0)
    assert (abs(found.value - exact) < 2 * found.error).mean() > 0.9
    on_a_level = dense.energies[np.searchsorted(dense.energies, -2.0)] + 1e-6
    found = kp.ChernMarker(sample, where=range(0, 144, 9))(on_a_level)
    assert_allclose(found, dense.marker(dense.filling(on_a_level))[::9], atol=0.01)


def test_two_phases_in_one_region_give_a_large_error():
    sample = two_bands(grid(24), np.where(np.arange(24) < 12, 1, -1)[:, None])
    found = kp.chern_number(sample, 0, rng=0, num_moments=64, num_vectors=32)
    assert abs(found.value) < 0.1
    assert found.error > 0.3


@pytest.mark.parametrize(
    "warp",
    [
        lambda z: np.exp(z / 14),
        lambda z: z + 1.5 * np.sin(z.real / 3),
        lambda z: (z.real + 2) ** 1.7 + 1j * (z.imag + 2) ** 1.7,
    ],
    ids=["conformal", "wavy", "stretched"],
)
def test_the_error_covers_a_graded_density(warp):
    z = warp(grid(24) @ [1, 1j])
    even, graded = (
        kp.chern_number(two_bands(points, 1), 0, rng=0)
        for points in (grid(24), np.dstack([z.real, z.imag]))
    )
    assert abs(even.value) == pytest.approx(1, abs=0.005)
    assert abs(graded.value - np.sign(even.value)) < 2 * graded.error


def test_the_progress_bar_ends_at_its_total(monkeypatch):
    bars = []

    class Bar:
        def __init__(self, total, **_):
            self.total, self.n = total, 0
            bars.append(self)

        def update(self, amount):
            self.n += amount

        __enter__, __exit__ = (lambda self: self), (lambda *_: None)

    monkeypatch.setattr("tqdm.tqdm", Bar)
    sample = landau(20)
    with warnings.catch_warnings(action="ignore"):
        kp.chern_number(sample, [-3.0, -2.2], progress=True)
        kp.chern_map(sample, -3.0, progress=True, tolerance=0.05)
        kp.ChernMarker(sample, where=[5, 210], progress=True)(-3.0)
    assert [bar.n / bar.total for bar in bars] == pytest.approx([1, 1, 1], abs=0.02)


def test_single_sites_stand_for_the_bulk_in_a_weak_field():

    found = kp.chern_number(landau(50, epsilon=0, phi=0.01), -3.875, rng=0)
    assert found.value == pytest.approx(1, abs=0.002)
    assert found.error < 0.003


def test_a_doubling_that_gains_nothing_by_chance_does_not_end_the_work():
    found = kp.chern_number(landau(50), -1.1, rng=0, tolerance=0.02)
    assert found.value == pytest.approx(3, abs=0.03)
