"""The spectral localizer and the Bott index."""

import gc
import weakref

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.stats import unitary_group
from topological_models import SX, SY, SZ, agarwala_shenoy, dense_localizer, kane_mele

import kwant_paracrystal as kp
from kwant_paracrystal._linalg.inertia import inertia
from kwant_paracrystal._observables.topology import localizer, localizer_discs


def paracrystal(size, phi=0.1, epsilon=0.2, onsite=0, **options):
    lat = kp.Paracrystal(size, epsilon, rng=1, **options)
    return kp.hofstadter_sample(lat, phi, onsite=onsite)


def test_the_localizer_finds_gaps_and_mobility_gaps():
    energies = [-3.8, -3, -2.15, -1.9, -1.25, -1.1, -0.5, 3]
    for kappa in (None, 0.03):
        found = kp.spectral_localizer(paracrystal(30), energies, kappa=kappa)
        assert found.index.tolist() == [0, 1, 2, 2, 3, 3, 4, -1]
        assert found.is_resolved[:6].all()
    blurred = kp.spectral_localizer(paracrystal(30), energies[2:-1], kappa=0.3)
    assert (blurred.index < 2).all() and not blurred.is_resolved.any()


@pytest.mark.parametrize("phi", [0, 0.125, 0.25])
@pytest.mark.parametrize("position", [(4, 4), (3.5, 4.5), (0, 0)])
def test_inertia_on_clean_lattices_with_zero_pivots(phi, position):
    sample, energies = paracrystal(9, phi, 0), [-2, -1, 0, 1]
    found = kp.spectral_localizer(sample, energies, position=position, kappa=0.125)
    for energy, index, gap in zip(energies, found.index, found.gap, strict=True):
        expected, least = dense_localizer(sample, energy, position, 0.125)
        assert gap == pytest.approx(least, rel=3e-3, abs=1e-9)
        assert index == expected or least < 1e-9


def test_inertia_of_matrices_with_small_or_no_diagonal():
    rng = np.random.default_rng(0)
    for diagonal in [0, 1e-17, 1e-12, 1e-8, 1] * 4:
        upper = sparse.triu(sparse.random(60, 60, 0.15, random_state=rng), 1) * (1 + 1j)
        matrix = upper + upper.conj().T + sparse.diags(diagonal * rng.normal(size=60))
        values = np.linalg.eigvalsh(matrix.toarray())
        found = inertia(matrix.tocsc(), np.ones(60))
        assert found.gap == pytest.approx(abs(values).min(), rel=3e-3, abs=1e-7)
        assert found.signature == np.sign(values).sum() or not found.gap
    assert inertia(sparse.csc_matrix(np.ones((2, 2), complex)), np.ones(2)).gap == 0


@pytest.mark.parametrize("energy", [-7, -3, -2.4, -0.2])
def test_the_crop_changes_neither_index_nor_gap(energy):
    sample, position = paracrystal((32, 10)), (6.3, 4.6)
    found = kp.spectral_localizer(sample, energy, position=position, kappa=0.15)
    index, gap = dense_localizer(sample, energy, position, 0.15)
    assert (found.index, found.gap) == (index, pytest.approx(gap, rel=4e-3))


def test_the_default_kappa_follows_a_weak_field():
    found = kp.spectral_localizer(paracrystal(70, 0.01, 0.1), [-3.875, -3.75])
    assert found.index.tolist() == [1, 2]


def test_the_default_kappa_resolves_the_levels_of_graphene():
    basis, phi = 0.246 * np.array([[1, 0], [0.5, np.sqrt(3) / 2]]), 0.2
    corners = np.indices((56, 56)).reshape(2, -1).T @ basis
    lat = kp.PointSet(np.vstack([corners, corners + basis.sum(axis=0) / 3]))
    sample = kp.hofstadter_sample(lat, phi, bonds=lat.neighbors(cutoff=0.15))
    first_level = 1.5 * 0.142 * np.sqrt(4 * np.pi * phi)
    found = kp.spectral_localizer(sample, first_level * np.array([-0.5, 1.2]))
    assert found.index.tolist() == [-1, 3]


def test_a_search_that_is_cut_short_warns(monkeypatch):
    monkeypatch.setattr(localizer, "_MOST_ORBITALS", (1000, 1000))
    with pytest.warns(RuntimeWarning, match="smaller kappa"):
        found = kp.spectral_localizer(paracrystal(50, 0.002, 0), -3.975)
    assert not found.is_resolved


def test_the_localizer_assumes_no_unit_or_origin():
    sample = paracrystal(24)
    scaled = kp.Sample(1e-20 * sample.hamiltonian, 1e-10 * (sample.positions + 500))
    plain = kp.spectral_localizer(sample, -1.9)
    found = kp.spectral_localizer(scaled, -1.9e-20)
    assert found.index == plain.index == 2
    assert 1e20 * found.gap == pytest.approx(plain.gap, rel=1e-4)
    assert 1e10 * found.kappa == pytest.approx(plain.kappa)


def chern_insulator(size, others=(), hopping=0, step=1, coupling=0, gap=2):
    """C = 1 around E = 0, beside further bands that hop over `step` sites."""
    others = np.diag(others)
    onsite = linalg.block_diag((gap / 2 - 2) * SZ, others)
    onsite[:2, 2:] = onsite[2:, :2] = coupling
    hopping = hopping * np.eye(len(others)) if np.ndim(hopping) == 0 else hopping
    matrix, one = sparse.kron(sparse.identity(size**2), onsite / 2), np.eye(size)
    for pauli, way in ((SX, 1), (SY, -1)):
        near = linalg.block_diag((SZ + 1j * pauli) / 2, 0 * others)
        for k, block in ((1, near), (step, linalg.block_diag(0 * SZ, hopping))):
            shift = sparse.kron(*[np.eye(size, k=-k), one][::way], "csr")
            matrix = matrix + sparse.kron(shift, block, "csr")
    points = np.array([*np.ndindex(size, size)], float)
    return kp.Sample(matrix + matrix.conj().T, points, norbs=len(onsite))


def disguised(sample, rng):
    """Shuffle the sites, and give each another basis. Change the units, too."""
    count, norbs = len(sample.positions), sample.norbs[0]
    order, (energy, length) = rng.permutation(count), 10.0 ** rng.uniform(-20, 20, 2)
    bases = sparse.block_diag(unitary_group.rvs(norbs, count, rng), "csr")
    change = bases[(norbs * order[:, None] + np.arange(norbs)).ravel()]
    matrix = energy * change @ sample.hamiltonian @ change.conj().T
    return (
        kp.Sample(matrix, length * sample.positions[order], norbs=norbs),
        energy,
        length,
    )


FAR_BANDS = {
    "fast": dict(others=[600, -600], hopping=100),
    "fast, and near for their width": dict(others=[420, -420], hopping=100),
    "very fast": dict(others=[6e4], hopping=1e4, coupling=0.1),
    "slow": dict(others=[5, -5], hopping=1e-3, coupling=0.1),
    "long hoppings": dict(others=[600], hopping=100, step=2),
    "core level": dict(others=[-1e5], coupling=0.1),
    "flat levels": dict(others=[2, -3, 40]),
    "levels split by a hopping": dict(
        others=[0, 0], hopping=np.eye(2, k=1) * 50, step=0
    ),
}


@pytest.mark.parametrize("kind", FAR_BANDS)
def test_the_localizer_ignores_far_bands_bases_order_and_units(kind):
    plain = kp.spectral_localizer(chern_insulator(17), 0.3)
    sample = chern_insulator(17, **FAR_BANDS[kind])
    rng = np.random.default_rng(len(kind))
    for syst, energy, length in ((sample, 1, 1), disguised(sample, rng)):
        found = kp.spectral_localizer(syst, 0.3 * energy)
        assert found.index == plain.index == 1 and found.is_resolved
        assert 2 / 3 < found.kappa * length / energy / plain.kappa < 3 / 2
        assert 2 / 3 < found.gap / energy / plain.gap < 3 / 2


@pytest.mark.parametrize("kappa", [None, 0.2])
def test_far_bands_do_not_widen_the_crop(kappa, monkeypatch):
    def counted(matrix, start):
        sizes.append(len(start))
        return inertia(matrix, start)

    monkeypatch.setattr(localizer_discs, "inertia", counted)
    sites = []
    for options in ({}, FAR_BANDS["fast"], FAR_BANDS["very fast"]):
        sizes, sample = [], chern_insulator(60, gap=1, **options)
        assert kp.spectral_localizer(sample, 0.3, kappa=kappa).index == 1
        sites.append(sum(sizes) / 2 / sample.norbs[0])
    assert max(sites) < 1.2 * sites[0] < 60**2


def test_strong_short_bonds_do_not_set_the_length():
    near = chern_insulator(17)
    dimers = sparse.kron(sparse.identity(17**2), 600 * SX)
    points = near.positions[:, None] + [(0.45, 0.5), (0.55, 0.5)]
    sample = kp.Sample(
        sparse.block_diag([dimers, near.hamiltonian]),
        np.vstack([*points, near.positions]),
        norbs=np.repeat([1, 2], [2 * 17**2, 17**2]),
    )
    found = kp.spectral_localizer(sample, 0.3)
    assert found.index == 1 and found.is_resolved


@pytest.mark.parametrize("height", [1e3, -1e9, 1e30])
def test_the_localizer_takes_walls_for_vacancies(height):
    sample = paracrystal(24)
    is_wall = np.random.default_rng(0).random(24**2) < 0.02
    matrix, points = sample.hamiltonian, sample.positions
    walls = kp.Sample(matrix + sparse.diags(height * is_wall), points)
    holes = kp.Sample(matrix[~is_wall][:, ~is_wall], points[~is_wall])
    found = kp.spectral_localizer(walls, -3, position=(11, 12))
    expected = kp.spectral_localizer(holes, -3, position=(11, 12), kappa=found.kappa)
    assert found.index == expected.index == 1 and found.is_resolved
    assert found.gap == pytest.approx(expected.gap, rel=1e-2)


def test_a_flat_level_does_not_hide_a_narrow_gap():
    sample = chern_insulator(35, [0.01], gap=0.3)
    assert not kp.spectral_localizer(sample, 0, kappa=0.2).is_resolved
    assert kp.spectral_localizer(sample, 0).index == 1


@pytest.mark.parametrize("kappa", [None, 0.1])
def test_a_fast_band_with_edge_states_counts_too(kappa):
    one = chern_insulator(45)
    matrix = sparse.kron(one.hamiltonian, np.diag([1, 50]))
    both = kp.Sample(matrix, one.positions, norbs=4)
    assert kp.spectral_localizer(both, 0.3, kappa=kappa).index == 2


@pytest.mark.parametrize("seed", range(8))
def test_a_given_kappa_gives_the_whole_localizer(seed):
    rng = np.random.default_rng(seed)
    hopping, kappa = 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-1, 0)
    level = rng.choice([-1, 1]) * (rng.uniform(0, 8) * hopping + rng.uniform(0, 3))
    sample = chern_insulator(13, [level], hopping, coupling=0.1, gap=rng.uniform(-1, 3))
    energy, position = rng.uniform(-0.5, 0.5), rng.uniform(2, 10, 2)
    found = kp.spectral_localizer(sample, energy, position=position, kappa=kappa)
    index, gap = dense_localizer(sample, energy, position, kappa)
    assert (found.index, found.gap) == (index, pytest.approx(gap, rel=4e-3))


def test_the_localizer_where_nothing_hops():
    sample = paracrystal(20)
    hops = sparse.diags(1.0 * (sample.positions[:, 0] > 10))
    half = kp.Sample(hops @ sample.hamiltonian @ hops, sample.positions)
    assert kp.spectral_localizer(half, -3, position=(2, 10)).index == 0
    assert kp.spectral_localizer(half, -3, position=np.ones((0, 2))).index.shape == (0,)


def test_what_is_kept_lets_the_sample_go():
    sample = paracrystal(10, periodic=True)
    assert kp.spectral_localizer(sample, -3).index == kp.bott_index(sample, -3)
    alive = weakref.ref(sample)
    del sample
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("periodic", [True, (True, False)])
def test_the_localizer_does_not_see_a_seam(periodic):
    sample = paracrystal(20, periodic=periodic)
    points = [(0, 10), (10, 10), (19.7, 10), (100, 10)]
    found = kp.spectral_localizer(sample, [-3, -1.9], position=points)
    assert found.index.tolist() == [[1] * 4, [2] * 4]
    assert found.gap[:, 0] == pytest.approx(found.gap[:, 3], rel=1e-3)


def test_layers_add_up():
    for layers in (2, 5):
        sheet = paracrystal(10, 0.2, 0.1, periodic=True)
        across = 0.05 * (np.eye(layers, k=1) + np.eye(layers, k=-1))
        matrix = sparse.kronsum(sheet.hamiltonian, across)
        points = [(*p, z) for z in range(layers) for p in sheet.positions]
        stack = kp.Sample(matrix, points, periods=10 * np.eye(3)[:2])
        assert kp.bott_index(stack, -2.1) == layers
        assert kp.spectral_localizer(stack, -2.1, position=(5, 5, 1)).index == layers


def test_a_map_shows_a_wall_and_the_vacuum():
    onsite = np.repeat([0, -1.1], 18)[:, None] * np.ones(18)
    sample = paracrystal((36, 18), onsite=onsite)
    points = np.stack(np.meshgrid([-40, 8, 28], [8, 9]), -1)
    found = kp.spectral_localizer(sample, -3, position=points)
    assert found.index.tolist() == [[0, 1, 2]] * 2
    assert np.ndim(found.kappa) == 0


def test_points_at_corners_do_not_lower_the_kappa_of_a_map():
    sample, corners = paracrystal(30), [(-3, -3), (33, -3), (-3, 33), (33, 33)]
    centre = kp.spectral_localizer(sample, -3)
    found = kp.spectral_localizer(sample, -3, position=[centre.position, *corners])
    assert found.index.tolist() == [1, 0, 0, 0, 0]
    assert found.kappa > 0.7 * centre.kappa


def test_the_default_position_avoids_a_hole():
    sample = paracrystal(40)
    kept = np.linalg.norm(sample.positions - 19.5, axis=1) > 7
    ring = kp.Sample(sample.hamiltonian[kept][:, kept], sample.positions[kept])
    assert kp.spectral_localizer(ring, -3).index == 1
    assert kp.spectral_localizer(ring, -3, position=(19.5, 19.5)).index == 0


def plain_bott(sample, energy):
    levels, states = np.linalg.eigh(sample.hamiltonian.toarray())
    sign = 1 if energy <= np.median(levels) else -1
    filled = states[:, sign * (energy - levels) > 0]
    turns = np.repeat(sample.positions @ np.linalg.inv(sample.periods), sample.norbs, 0)
    u, v = (filled.conj().T * np.exp(2j * np.pi * x) @ filled for x in turns.T)
    angles = np.angle(linalg.eigvals(u @ v @ u.conj().T @ v.conj().T))
    return -sign * angles.sum() / 2 / np.pi


@pytest.mark.parametrize("kind", ["sublattices", "vacancy", "disorder"])
def test_the_bott_index_equals_its_formula(kind):
    noise = np.random.default_rng(0).uniform(-0.3, 0.3, (10, 10))
    sample = paracrystal(10, onsite=0.5 + noise * (kind == "disorder"), periodic=True)
    if kind == "vacancy":
        matrix, points = sample.hamiltonian[1:, 1:], sample.positions[1:]
        sample = kp.Sample(matrix, points, periods=sample.periods)
    energies = np.linspace(-2.9, 3.9, 14)
    expected = [plain_bott(sample, energy) for energy in energies]
    assert kp.bott_index(sample, energies) == pytest.approx(expected, abs=1e-6)
    assert kp.bott_index(sample, [[-9, -2.5], [3.5, 9]]).tolist() == [[0, 1], [-1, 0]]


def test_the_bott_index_on_any_basis_of_oblique_periods():
    both = kane_mele(8, 0.3, rashba=0)
    matrix, points = both.hamiltonian[::2, ::2], both.positions
    up = kp.Sample(matrix, points, periods=both.periods)
    expected = round(kp.chern_number(up, 0, rng=0).value)
    assert abs(expected) == 1 and kp.spectral_localizer(up, 0).index == expected
    for basis in ([[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [5, -1]]):
        torus = kp.Sample(matrix, points, periods=basis @ both.periods)
        assert kp.bott_index(torus, 0) == expected


def test_the_bott_index_of_a_clean_metal_warns():
    with pytest.warns(RuntimeWarning, match="not defined"):
        kp.bott_index(paracrystal(8, 0, 0, periodic=True), -1.1)


@pytest.mark.parametrize(
    ("density", "masses"), [(0.6, [-2.4, -1.6, 0.8, 1.6]), (1, [-2.9, -2.1, 3.3, 4.1])]
)
def test_the_window_of_the_agarwala_shenoy_model(density, masses):
    for mass, expected in zip(masses, [0, -1, -1, 0], strict=True):
        sample = agarwala_shenoy(round(15 / density**0.5), density, mass, 0)
        levels = np.linalg.eigvalsh(sample.hamiltonian.toarray())
        half_filling = np.median(levels)
        assert kp.bott_index(sample, half_filling) == expected


def test_the_localizer_on_an_open_sample_of_random_points():
    sample = agarwala_shenoy(14, 1, 0, 0, periodic=False)
    half_filling = np.median(np.linalg.eigvalsh(sample.hamiltonian.toarray()))
    assert kp.spectral_localizer(sample, half_filling).index == -1


def test_six_methods_agree_on_one_paracrystal():
    sample, one = paracrystal(30), {"num_threads": 1}
    sigma = kp.conductivity(sample, num_moments=128, num_vectors=32, rng=0, **one)
    found = [
        kp.chern_number(sample, -3, rng=0, **one).value,
        sigma(-3),
        kp.edge_channels(sample, -3, **one).value,
        kp.streda(sample, -3, **one).value,
        kp.spectral_localizer(sample, -3).index,
        kp.bott_index(paracrystal(30, periodic=True), -3),
    ]
    assert found == pytest.approx([1] * 6, abs=0.05)


def test_the_plot_draws_curves_and_maps():
    from matplotlib.figure import Figure

    sample = paracrystal(10)
    grid = np.stack(np.meshgrid([-4, 4.5], [4, 4.5, 5]), -1)
    for energy, position in (([-5, -3], None), (-3, grid[1])):
        found = kp.spectral_localizer(sample, energy, position=position)
        ax = kp.plot.localizer(found, ax=Figure().subplots())
        assert ax.lines[0].get_ydata().tolist() == [0, 1]
        assert ax.figure.axes[1].lines[0].get_ydata() == pytest.approx(found.gap)
    found = kp.spectral_localizer(sample, -3, position=grid)
    ax = kp.plot.localizer(found, ax=Figure().subplots())
    assert (ax.collections[0].get_array() // 1 == found.index).all()
    with pytest.raises(ValueError, match="one energy"):
        kp.plot.localizer(kp.spectral_localizer(sample, [-5, -3], position=grid))


def test_bad_input_is_explained():
    sample = paracrystal(8)
    for open_sample in (sample, paracrystal(8, periodic=(True, False))):
        with pytest.raises(ValueError, match="spectral_localizer"):
            kp.bott_index(open_sample, -3)
    with pytest.raises(MemoryError, match="chern_number"):
        kp.bott_index(paracrystal(400, periodic=True), -3)
    for options in ({"kappa": 0}, {"kappa": [1, 2]}, {"position": [1, 2, 3]}):
        with pytest.raises(ValueError, match=next(iter(options))):
            kp.spectral_localizer(sample, -3, **options)
    line = kp.Sample(np.eye(5, k=1) + np.eye(5, k=-1), [(x, 0) for x in range(5)])
    with pytest.raises(ValueError, match="span a plane"):
        kp.spectral_localizer(line, 0)
    assert kp.spectral_localizer(sample, []).index.shape == (0,)
