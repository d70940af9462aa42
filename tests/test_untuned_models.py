"""Kinds of models that are far from the paper's, with values that k-space gives."""

import kwant
import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

import kwant_paracrystal as kp

SX, SY, SZ = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ALONG_X, ALONG_Y = (SZ + 1j * SX) / 2, (SZ + 1j * SY) / 2


def crystal(onsite, hops, shape, closed=True, cell=None):
    """`hops` has the block to the next cell along each axis."""
    matrix = sparse.kron(sparse.identity(np.prod(shape)), onsite / 2)
    for axis, block in enumerate(hops):
        shift = np.ones((1, 1))
        for k, size in enumerate(shape):
            step = np.eye(size, k=-1) + closed * np.eye(size, k=size - 1)
            shift = sparse.kron(shift, step if k == axis else np.eye(size))
        matrix = matrix + sparse.kron(shift, block)
    cell = np.eye(len(shape)) if cell is None else np.array(cell, float)
    return kp.Sample(
        sparse.csr_matrix(matrix + matrix.conj().T),
        np.array(list(np.ndindex(*shape))) @ cell,
        norbs=len(onsite),
        periods=np.diag(shape) @ cell if closed else None,
    )


def insulator(gap, size, closed=True):
    """C = 1."""
    return crystal((gap / 2 - 2) * SZ, [ALONG_X, ALONG_Y], (size, size), closed)


def hall_conductivity(sample, energy, **options):
    return kp.conductivity(sample, energy=energy, **options).estimate(energy)


def assert_right(found, expected, useful):
    assert abs(found.value - expected) <= 3 * found.error
    assert found.error < useful


@pytest.mark.parametrize("route", [kp.chern_number, kp.streda, hall_conductivity])
@pytest.mark.parametrize(("level", "hopping"), [(700, 0), (200, 20)])
def test_far_bands_do_not_hide_a_gap(route, level, hopping):
    hops = [block_diag(block, hopping, hopping) for block in (ALONG_X, ALONG_Y)]
    sample = crystal(block_diag(-SZ, level, -level), hops, (9, 9))
    assert_right(route(sample, 0.2), 1, 0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_gap_whose_states_span_the_torus(seed):
    """The probes' noise is then the same at all sites, so no wave shows it."""
    found = kp.chern_number(insulator(0.25, 10), 0, tolerance=0.02, rng=seed)
    assert_right(found, 1, 0.02)


@pytest.mark.parametrize("route", [kp.chern_number, kp.streda, hall_conductivity])
@pytest.mark.parametrize("k", [(0.13, 0.31), (0.4, 0.2)])
def test_a_narrow_gap_between_the_twists(route, k):
    """A constant vector potential moves the cone off every point of symmetry."""
    hops = np.exp(1j * np.reshape(k, (2, 1, 1))) * [ALONG_X, ALONG_Y]
    found = route(crystal(-1.9 * SZ, hops, (6, 6)), 0, tolerance=0.1)
    assert_right(found, 1, 0.1)


@pytest.mark.parametrize("route", [kp.chern_number, hall_conductivity])
@pytest.mark.parametrize("order", [64, 128])
def test_a_cone_whose_gap_no_rung_resolves(route, order):
    """The value stays near a half at each of them."""
    found = route(insulator(0.01, 48), 0, num_moments=order, num_vectors=16, rng=0)
    assert abs(found.value - 1) > 0.3
    assert_right(found, 1, 1.5)


@pytest.mark.parametrize("energy", [-2.4, -2.35, -2.3, -1.5])
def test_the_error_reaches_a_plateau_from_a_transition(energy):
    lat = kp.Paracrystal(40, 0.2, periodic=True, rng=1)
    options = dict(num_moments=256, num_vectors=16, rng=0)
    found = kp.chern_number(kp.hofstadter_sample(lat, 0.1), energy, **options)
    assert 0.1 < abs(found.value - round(found.value)) < 2 * found.error


def test_a_hard_energy_does_not_spoil_the_conductivity_at_another():
    """The edge of a gap needs narrow levels, and a metal many twists."""
    sample, options = insulator(1, 6), dict(tolerance=0.03, rng=0)
    alone = hall_conductivity(sample, 3.4, **options)
    both = kp.conductivity(sample, energy=[0.45, 3.4], **options)
    assert_right(both.estimate(3.4), alone.value, 0.03)
    assert both([0.45, 3.4])[1] == pytest.approx(both.estimate(3.4).value)
    assert both([]).shape == both.estimate([]).error.shape == (0,)


@pytest.mark.parametrize("route", [kp.streda, kp.magnetization])
def test_a_spectrum_far_from_zero_keeps_its_digits(route):
    near, options = insulator(1.7, 10), dict(num_moments=64, precision="single")
    matrix = near.hamiltonian + 1e6 * sparse.identity(200)
    far = kp.Sample(matrix, near.positions, norbs=2, periods=near.periods)
    options |= dict(rng=0) if route is kp.magnetization else {}
    expected = route(near, 0.3, **options).value
    assert route(far, 1e6 + 0.3, **options).value == pytest.approx(expected, abs=1e-4)


def test_a_core_level_on_a_site_of_its_own():
    """It comes first, and P hardly leaves it."""
    hops = [block_diag(0.1, block) for block in (ALONG_X, ALONG_Y)]
    whole = crystal(block_diag(-4, -1.8 * SZ), hops, (8, 8))
    points = whole.positions[:, None] + [[0.25, 0.25], [0, 0]]
    sample = kp.Sample(
        whole.hamiltonian,
        points.reshape(-1, 2),
        norbs=[1, 2] * 64,
        periods=whole.periods,
    )
    assert_right(kp.chern_number(sample, 0, tolerance=0.02, rng=0), 1, 0.02)


def test_a_map_sees_the_edges_past_idle_orbitals():
    hops = [block_diag(block, 0, 0, 0) for block in (ALONG_X, ALONG_Y)]
    box = crystal(block_diag(-1.96 * SZ, 3, -3, 4), hops, (11, 11), closed=False)
    value, error = (part[60] for part in kp.chern_map(box, 0))
    assert 0.3 < abs(value - 1) < 3 * error


@pytest.mark.filterwarnings("ignore:.*which blurs bands")
@pytest.mark.parametrize("level", [100.0, 200.0, 400.0])
def test_a_map_that_blurs_its_landau_levels_says_so(level):
    near = kp.hofstadter_sample(kp.Paracrystal(20, 0), 1 / 5)
    far = sparse.diags([0, level] * 400)
    matrix = sparse.kron(near.hamiltonian, np.diag([1.0, 0])) + far
    sample = kp.Sample(matrix, near.positions, norbs=2)
    found = kp.chern_map(sample, -0.6, num_moments=256, num_vectors=16)
    assert abs(found.value[210] - 2) < 3 * found.error[210]


def test_the_channel_of_an_antidot_lattice():
    """Its lowest gap is a thousandth of the spectrum."""
    lat, syst = kwant.lattice.square(norbs=1), kwant.Builder()
    points = np.ndindex(57, 57)
    syst[(lat(x, y) for x, y in points if np.hypot(x % 7 - 3.5, y % 7 - 3.5) > 2.3)] = 0
    syst[lat.neighbors()] = kp.peierls(-1)
    sample = kp.Sample.from_system(syst.finalized(), params=dict(phi=1 / 147))
    levels = sparse.linalg.eigsh(sample.hamiltonian, 30, sigma=-4)[0]
    # The lowest of three minibands holds a third of the 49 inner pockets.
    assert_right(kp.edge_channels(sample, np.sort(levels)[16]), 1, 0.3)


def test_a_gap_between_the_levels_of_a_box_counts_no_channels():
    """The first gap at this flux is narrow, and its edge states fill the box."""
    box = kp.hofstadter_sample(kp.Paracrystal(22, 0), 2 / 5)
    found = kp.edge_channels(box, np.linspace(-2.32, -2.19, 8))
    assert (abs(found.value + 2) < 3 * found.error).all()


def test_the_magnetization_is_exact_throughout_a_gap():
    """Far from the middle of the spectrum, where a window moves its step."""
    torus = kp.hofstadter_sample(kp.Paracrystal(12, 0, periodic=True), 1 / 4)
    right = kp.magnetization(torus, -2, tolerance=1e-6)
    found = kp.magnetization(torus, -2, num_moments=64, num_vectors=144)
    assert abs(found.value - right.value) < min(3 * found.error, 1e-3)


@pytest.mark.parametrize("energy", [1.4, 1.8, 2.2])
def test_the_error_of_a_density_covers_the_levels_of_a_small_torus(energy):
    k = 2 * np.pi * (np.indices((900, 900)) + 0.5) / 900
    band = np.linalg.norm([*np.sin(k), np.cos(k).sum(axis=0) - 1.5], axis=0)
    expected = np.mean(abs(band - energy) < 0.02) / 0.04
    found = kp.dos(insulator(1, 8), rng=0).estimate(energy)
    assert_right(found, expected, 3 * abs(found.value - expected) + 0.1)


@pytest.mark.parametrize("route", [kp.chern_number, kp.streda, kp.edge_channels])
def test_a_box_that_is_too_small_for_its_gap_says_so(route):
    assert_right(route(insulator(0.1, 16, closed=False), 0), 1, 3)


@pytest.mark.parametrize("energy", [1.2, 1.7])
def test_a_metal_gives_its_anomalous_hall_conductivity(energy):
    """On so small a torus the energy lies between two levels, as if in a gap."""
    k = 2 * np.pi * (np.indices((600, 600)) + 0.5) / 600
    d = np.array([*np.sin(k), np.cos(k).sum(axis=0) - 1.5])
    slopes = [
        [np.cos(k[0]), 0 * k[0], -np.sin(k[0])],
        [0 * k[0], np.cos(k[1]), -np.sin(k[1])],
    ]
    size = np.linalg.norm(d, axis=0)
    curvature = (d * np.cross(*slopes, axis=0)).sum(axis=0) / size**3
    expected = curvature[size > energy].sum() / curvature.sum()
    assert_right(kp.chern_number(insulator(1, 10), energy, rng=0), expected, 0.03)


@pytest.mark.parametrize("shear", [0, 0.4])
def test_the_hall_vector_of_a_stack_lies_along_its_normal(shear):
    """The layers span y and z, whichever way they are stacked."""
    cell = [[1, 0, shear], [0, 1, 0], [0, 0, 1]]
    stack = crystal(-SZ, [0.1 * SZ, ALONG_X, ALONG_Y], (4, 8, 8), cell=cell)
    for plane, expected in {"yz": 1, "xy": 0, "zx": 0}.items():
        found = kp.chern_number(stack, 0, plane=plane, per="volume", rng=0)
        assert_right(found, expected, 0.02)


def test_an_error_per_volume_scales_with_the_unit_of_length():
    small, large = (
        kp.conductivity(
            crystal(-SZ, [ALONG_X, ALONG_Y, 0.1 * SZ], (8, 8, 4), cell=a * np.eye(3)),
            per="volume",
            rng=0,
        ).estimate(0)
        for a in (1, 10)
    )
    assert tuple(small) == pytest.approx(10 * np.array(large), rel=1e-3)
    assert abs(small.value - 1) < 3 * small.error


def test_holes_of_every_size_count_in_the_error():
    """A Sierpinski carpet of the third generation."""
    whole = insulator(2, 27, closed=False)
    digits = whole.positions.astype(int)[..., None] // [1, 3, 9] % 3
    solid = ~(digits == 1).all(axis=1)[:, 1:].any(axis=1)
    rows = np.repeat(solid, 2)
    carpet = kp.Sample(
        whole.hamiltonian[rows][:, rows], whole.positions[solid], norbs=2
    )
    found = kp.chern_number(carpet, 0, rng=0)
    assert abs(found.value - 1) < 3 * found.error


def test_the_noise_of_a_slab_covers_its_seeds():
    """Its region is too thin for waves across the layers."""
    whole = crystal(-SZ, [ALONG_X, 0.3 * SZ, ALONG_Y], (10, 6, 5))
    z = np.repeat(whole.positions[:, 2], 2)
    matrix = whole.hamiltonian.multiply(abs(z[:, None] - z) < 2).tocsr()
    slab = kp.Sample(matrix, whole.positions, norbs=2, periods=whole.periods[:2])
    options = dict(temperature=0.3, plane="zx")
    exact = kp.magnetization(slab, 0.5, num_vectors=600, **options)
    for seed in range(6):
        found = kp.magnetization(slab, 0.5, num_vectors=8, rng=seed, **options)
        assert abs(found.value - exact.value) < 3 * found.error


def test_a_loose_tolerance_still_sees_the_gap():
    sample = kp.hofstadter_sample(kp.Paracrystal(24, 0.2, rng=1), 0.1)
    assert_right(kp.chern_number(sample, -3, tolerance=20, rng=0), 1, 0.2)


def test_a_tolerance_beyond_the_sample_ends_with_a_warning():
    sample = kp.hofstadter_sample(kp.Paracrystal(20, 0.2, rng=1), 0.1)
    with pytest.warns(RuntimeWarning, match="1e-12 is not met.*larger sample"):
        assert_right(kp.chern_number(sample, -3, tolerance=1e-12, rng=0), 1, 0.02)
