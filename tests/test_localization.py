"""The localisation length, against Green's functions, exact laws and symmetries."""

import tracemalloc

import kwant
import numpy as np
import pytest
from scipy import sparse

import kwant_paracrystal as kp
from kwant_paracrystal._linalg.front import Front


def chain(onsite, hopping=1.0):
    size = len(onsite)
    matrix = sparse.diags([hopping, onsite, hopping], [-1, 0, 1], shape=(size, size))
    return kp.Sample(matrix, np.arange(size)[:, None])


def blocks(rng, length, width, rank):
    """Random slices whose couplings have a rank, and are half empty if it is full."""

    def normal(*shape):
        return rng.normal(size=(length, *shape, 2)).view(complex)[..., 0]

    onsite, coupling = normal(width, width), normal(width, rank) @ normal(rank, width)
    if rank == width:
        coupling *= (rng.random(coupling.shape) < 0.5) | np.eye(width, dtype=bool)
    return 2 * (onsite + onsite.conj().swapaxes(1, 2)), coupling / np.sqrt(rank)


def joined(onsite, coupling):
    length, width, _ = onsite.shape
    pointers = np.arange(length + 1)
    size = length * width
    matrix = sparse.bsr_matrix((onsite, pointers[:-1], pointers), (size, size))
    upper = sparse.bsr_matrix(
        (coupling[:-1], pointers[1:-1], pointers.clip(max=length - 1)), (size, size)
    )
    return (matrix + upper + upper.conj().T).tocsr()


def green_length(onsite, coupling, energy):
    """ξ from the recursive Green's function, which inverts no coupling either."""
    identity = np.eye(onsite.shape[1])
    sigma, across, decay = -1j * identity, identity, 0
    for block, hopping in zip(onsite, coupling, strict=True):
        green = np.linalg.inv(energy * identity - block - sigma)
        sigma, across = hopping.conj().T @ green @ hopping, across @ green @ hopping
        decay -= np.log(norm := np.linalg.norm(across))
        across = across / norm
    return len(onsite) / decay


def cylinder(length, width, disorder, seed=0, period=None):
    rng = np.random.default_rng(seed)
    ring = np.roll(np.eye(width), 1, 0)
    onsite = (
        ring
        + ring.T
        + np.eye(width) * rng.uniform(-1, 1, (length, width, 1)) * disorder
    )
    coupling = np.tile(np.eye(width), (length, 1, 1))
    positions = np.indices((length, width)).reshape(2, -1).T
    periods = [period or (0, width)]
    return (
        kp.Sample(joined(onsite, coupling), positions, periods=periods),
        onsite,
        coupling,
    )


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_the_front_carries_the_exact_solutions(rank):
    onsite, coupling = blocks(np.random.default_rng(rank), 60, 6, rank)
    matrix = kp.Sample(joined(onsite, coupling), np.c_[:60], norbs=6).hamiltonian
    front = Front(matrix, 0.3, np.arange(6), np.array([359]))
    front.advance(300)
    # With the last slice given, the equations of the first 50 fix all the rest.
    full = matrix.toarray() - 0.3 * np.eye(360)
    inner = -np.linalg.solve(full[:300, :300], full[:300, 300:306])
    solutions = np.vstack([inner, np.eye(6)])
    weights = np.random.default_rng(0).standard_normal(6)
    basis = np.linalg.pinv(solutions[front.orbitals])
    expected = -np.log(np.linalg.norm(weights @ solutions[:6] @ basis))
    assert expected > 10
    assert front.decay() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("rank", [1, 2, 5])
def test_orbitals_and_singular_couplings(rank):
    onsite, coupling = blocks(np.random.default_rng(rank), 1500, 5, rank)
    sample = kp.Sample(joined(onsite, coupling), 0.5 * np.c_[:1500], norbs=5)
    value, error = kp.localization_length(sample, 0.7)
    assert error < 0.06 * value
    expected = 0.5 * green_length(onsite[45:-15], coupling[45:-15], 0.7)
    assert value == pytest.approx(expected, rel=0.01)


def test_a_cylinder_in_any_order_and_along_any_axis():
    sample, onsite, coupling = cylinder(2000, 8, 4)
    found = kp.localization_length(sample, 0.2)
    assert found.value == pytest.approx(
        green_length(onsite[60:-20], coupling[60:-20], 0.2), rel=0.01
    )
    order = np.random.default_rng(0).permutation(16_000)
    turned = kp.Sample(
        sample.hamiltonian[order][:, order],
        sample.positions[order, ::-1],
        periods=[(8, 0)],
    )
    assert kp.localization_length(turned, 0.2, axis="y").value == pytest.approx(
        found.value, rel=0.005
    )
    with pytest.raises(ValueError, match="periodic along x"):
        kp.localization_length(turned, 0.2)


def test_lloyd_chains_follow_the_exact_law_within_honest_errors():
    energies, width = np.linspace(-2.5, 2.5, 40), 0.1
    exact = 1 / np.arccosh(
        (abs(energies + 1j * width - 2) + abs(energies + 1j * width + 2)) / 4
    )
    scores = []
    for seed in range(4):
        onsite = width * np.random.default_rng(seed).standard_cauchy(30_000)
        value, error = kp.localization_length(chain(onsite), energies)
        assert (error < 0.1 * value).all()
        scores.append((value - exact) / error)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_clean_strips_decay_in_a_gap_and_have_no_length_in_a_band():
    sample = cylinder(600, 4, 0)[0]
    value, error = kp.localization_length(sample, [[5.0], [0.3]])
    assert value.shape == (2, 1)
    assert value[0, 0] == pytest.approx(1 / np.arccosh(1.5), rel=2e-3)
    assert error[1, 0] == np.inf


def test_a_short_strip_has_a_large_error():
    for seed in range(10):
        sample = chain(np.random.default_rng(seed).uniform(-0.25, 0.25, 400))
        value, error = kp.localization_length(sample, 0.5)
        assert error == np.inf or abs(value - 360) < 2 * error


def test_states_at_the_very_energy_do_no_harm():
    """Two equal dead ends on each site hold a flat band, and shift the chain."""
    size = 600
    eye = sparse.identity(size)
    backbone = chain(np.full(size, 3.0)).hamiltonian
    cell = np.zeros((4, 4))
    cell[0, 1] = cell[1, 2] = cell[1, 3] = 1
    matrix = sparse.kron(backbone, np.diag([1, 0, 0, 0])) + sparse.kron(
        eye, cell + cell.T
    )
    sample = kp.Sample(matrix, np.c_[:size], norbs=4)
    found = kp.localization_length(sample, [0, 1e-14, 1e-7])
    assert found.value == pytest.approx(1 / np.arccosh(1.5), rel=5e-3)


def test_the_slower_of_two_uncoupled_species_counts():
    onsite = np.tile([6.0, 2.2], 800)
    matrix = sparse.diags([1.0, onsite, 1.0], [-2, 0, 2], shape=(1600, 1600))
    norbs = [1, 3, 2, 2] * 200
    positions = np.c_[:800] + 0.0
    found = kp.localization_length(kp.Sample(matrix, positions, norbs=norbs), 0)
    assert found.value == pytest.approx(1 / np.arccosh(1.1), rel=5e-3)


def test_a_diluted_honeycomb_ribbon_agrees_with_its_transmission():
    lat, length = kwant.lattice.honeycomb(norbs=1), 400
    syst = kwant.Builder()

    def inside(pos):
        return 0 <= pos[0] < length and 0 <= pos[1] < 5

    def onsite(site, disorder):
        return disorder * (kwant.digest.uniform(repr(site)) - 0.5)

    syst[lat.shape(inside, (0, 0))] = onsite
    syst[lat.neighbors()] = 1
    for site in list(syst.sites())[37::29]:
        del syst[site]
    sample = kp.Sample.from_system(syst.finalized(), params={"disorder": 4})
    value, error = kp.localization_length(sample, 0.4)
    x = sample.positions[:, 0]
    shifted = (sample.hamiltonian - 0.4 * sparse.identity(len(x))).tocsc()
    green = sparse.linalg.spsolve(shifted, 1.0 * (x < 1))
    decay = np.log(
        abs(green[abs(x - 14) < 2]).max() / abs(green[abs(x - 395) < 2]).max()
    )
    assert error < 0.25 * value
    assert value == pytest.approx(381 / decay, rel=0.05)


def test_threads_and_the_gauge_change_nothing():
    lat = kp.Paracrystal((400, 6), 0.2, rng=1)
    onsite = np.random.default_rng(0).uniform(-3, 3, (400, 6))
    one, other = (
        kp.hofstadter_sample(lat, 0.1, onsite=onsite, gauge=gauge)
        for gauge in ("symmetric", "landau")
    )
    energies = [-3, -1, 0.5]
    found = kp.localization_length(one, energies, num_threads=1)
    assert np.array_equal(found, kp.localization_length(one, energies, num_threads=2))
    assert kp.localization_length(other, energies).value == pytest.approx(
        found.value, 0.03
    )


def test_memory_does_not_grow_with_the_length():
    peaks = []
    for size in (250_000, 1_000_000):
        sample = chain(np.random.default_rng(0).uniform(-1, 1, size))
        kp.localization_length(sample, 0.5)
        tracemalloc.start()
        kp.localization_length(sample, 0.5)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0] < 1e6


@pytest.mark.parametrize("place", [9, 500, 989])
def test_a_system_that_is_cut_in_two(place):
    hopping = 1.0 * (np.arange(999) != place)
    with pytest.raises(ValueError, match="cut in two"):
        kp.localization_length(chain(np.ones(1000), hopping), 0.5)


def test_bad_arguments():
    sample = chain(np.ones(100))
    with pytest.raises(ValueError, match="axis must be one of 'x'"):
        kp.localization_length(sample, 0, axis="y")
    with pytest.raises(TypeError, match="energy"):
        kp.localization_length(sample, 1j)
    flat = kp.Sample(sample.hamiltonian, np.c_[:100, np.zeros(100)])
    with pytest.raises(ValueError, match="no length along y"):
        kp.localization_length(flat, 0, axis="y")
    assert kp.localization_length(sample, []).value.shape == (0,)
