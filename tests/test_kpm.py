"""`kp.kpm` gives the numbers of stock `kwant.kpm`, to 1e-9 of their scale."""

import copy
import functools
import pickle

import kwant
import numpy as np
import pytest
import scipy.sparse as sp

import kwant_paracrystal as kp

PARAMS = dict(phi=0.1)
SY, SZ = np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1.0])
LAT = kp.Paracrystal((7, 6), 0.2, rng=1, norbs=2)
SYST = kp.hofstadter(LAT, t=np.eye(2) + 0.3j * SY, onsite=0.4 * SZ + 0.7).finalized()
MATRIX = SYST.hamiltonian_submatrix(params=PARAMS, sparse=True).tocsr()
SIZE = MATRIX.shape[0]
POSITIONS = np.repeat([site.pos for site in SYST.sites], 2, axis=0)
GENERAL = sp.random(SIZE, SIZE, 0.1, random_state=0) * (1 + 2j)


def both(make):
    return make(kp.kpm), make(kwant.kpm)


def assert_same(found, expected, tolerance=1e-9):
    assert np.shape(found) == np.shape(expected)
    assert np.max(abs(found - expected)) <= tolerance * np.max(abs(expected))


def assert_same_density(ours, stock):
    assert (ours.num_vectors, ours.num_moments) == (
        stock.num_vectors,
        stock.num_moments,
    )
    assert_same(np.array(ours.bounds), np.array(stock.bounds))
    assert_same(ours.energies, stock.energies)
    assert_same(ours.densities, stock.densities)
    assert_same(ours([-1.0, 0.2, 2.0]), stock([-1.0, 0.2, 2.0]))
    assert_same(ours.integrate(np.exp), stock.integrate(np.exp))


def assert_same_response(ours, stock):
    assert (ours.num_vectors, ours.num_moments) == (
        stock.num_vectors,
        stock.num_moments,
    )
    assert_same(ours.energies, stock.energies)
    assert_same(ours.moments_matrix, stock.moments_matrix)
    levels = [(-2.0, 0), (0.3, 0), (1.0, 0.1)]
    assert_same(*(np.array([c(*level) for level in levels]) for c in (ours, stock)))


OPERATORS = {
    "none": None,
    "sparse": GENERAL,
    "dense": GENERAL.toarray(),
    "density": kwant.operator.Density(SYST, SY),
    "some sites": kwant.operator.Density(SYST, where=[LAT(3, 3), LAT(0, 1), LAT(3, 3)]),
    "density sum": kwant.operator.Density(SYST, SZ, sum=True),
    "not hermitian": kwant.operator.Density(SYST, SY + 1j, check_hermiticity=False),
    "current": kwant.operator.Current(SYST),
    "current sum": kwant.operator.Current(SYST, SZ, [(LAT(2, 2), LAT(2, 3))], sum=True),
    "source": kwant.operator.Source(SYST, SY, sum=True),
    "function": lambda bra, ket: bra[:3].conj() * ket[3:6],
}


@pytest.mark.parametrize("mean", [True, False])
@pytest.mark.parametrize("name", OPERATORS)
def test_spectral_density_with_operators(name, mean):
    options = dict(num_vectors=3, num_moments=21, rng=1, mean=mean)
    pair = both(lambda k: k.SpectralDensity(SYST, PARAMS, OPERATORS[name], **options))
    assert isinstance(pair[0], kwant.kpm.SpectralDensity)
    assert_same_density(*pair)
    for grow in ("add_moments", "add_vectors"):
        for spectrum in pair:
            getattr(spectrum, grow)(5)
        assert_same_density(*pair)


OPTIONS = {
    "defaults": lambda: {},
    "resolution": lambda: dict(energy_resolution=0.3),
    "bounds": lambda: dict(bounds=(-6, 9), eps=0.2, num_moments=30),
    "lorentz": lambda: dict(
        kernel=functools.partial(kwant.kpm.lorentz_kernel, l=3), num_moments=30
    ),
    "not kept": lambda: dict(accumulate_vectors=False, num_moments=30),
    "state": lambda: dict(rng=np.random.RandomState(4), num_moments=30),
    "local": lambda: dict(
        vector_factory=kwant.kpm.LocalVectors(SYST, [LAT(3, 3), LAT(1, 2)]),
        num_vectors=None,
        num_moments=30,
    ),
    "region": lambda: dict(
        vector_factory=kwant.kpm.RandomVectors(SYST, lambda s: s.pos[0] > 3, rng=2),
        num_moments=30,
    ),
    "list": lambda: dict(
        vector_factory=list(np.eye(SIZE)[:9]), num_vectors=9, num_moments=30
    ),
}


@pytest.mark.parametrize("name", OPTIONS)
def test_options(name):
    def options():
        return dict(params=PARAMS, rng=3) | OPTIONS[name]()

    assert_same_density(*both(lambda k: k.SpectralDensity(SYST, **options())))
    assert_same_response(*both(lambda k: k.conductivity(SYST, "x", "y", **options())))


@pytest.mark.parametrize("form", [sp.coo_matrix, sp.csc_array, lambda m: m.toarray()])
def test_matrices_of_any_form(form):
    options = dict(rng=0, num_moments=20, num_vectors=2)
    assert_same_density(*both(lambda k: k.SpectralDensity(form(MATRIX), **options)))
    options.update(positions=POSITIONS)
    assert_same_response(*both(lambda k: k.conductivity(form(MATRIX), **options)))


def test_no_seed_means_the_global_state():
    def run(kpm):
        np.random.seed(5)  # noqa: NPY002
        return kpm.SpectralDensity(MATRIX)

    assert_same_density(*both(run))


@pytest.mark.parametrize(
    "operators",
    [
        (None, None),
        (GENERAL, GENERAL.T.toarray()),
        (OPERATORS["density"], kwant.operator.Density(SYST, SZ)),
        (OPERATORS["current sum"], OPERATORS["current sum"]),
        (lambda v: v[::-1], lambda v: np.roll(v, 2)),
    ],
)
def test_correlator_and_its_growth(operators):
    options = dict(params=PARAMS, num_vectors=3, num_moments=17, rng=2)
    options.update(accumulate_vectors=True)
    pair = both(lambda k: k.Correlator(SYST, *operators, **options))
    assert isinstance(pair[0], kwant.kpm.Correlator)
    assert_same_response(*pair)
    for grow in ("add_vectors", "add_moments", "add_vectors"):
        for correlator in pair:
            getattr(correlator, grow)(2)
        assert_same_response(*pair)


def test_correlator_for_each_vector():
    options = dict(params=PARAMS, num_moments=12, rng=2, mean=False)
    one = both(lambda k: k.conductivity(SYST, "y", "x", num_vectors=1, **options))
    assert_same(one[0].moments_matrix, one[1].moments_matrix)
    each = kp.kpm.conductivity(SYST, "y", "x", num_vectors=3, **options)
    options.update(mean=True)
    mean = kwant.kpm.conductivity(SYST, "y", "x", num_vectors=3, **options)
    assert_same(each.moments_matrix.mean(axis=0), mean.moments_matrix)
    assert each(0.5).shape == (3,)
    assert_same(each(0.5).mean(), mean(0.5))


def test_real_matrices_which_stock_kwant_cannot_take():
    real, options = MATRIX.real, dict(bounds=(-7, 7), rng=1, num_moments=20)
    ours = kp.kpm.conductivity(real, "x", "x", POSITIONS, **options)
    stock = kwant.kpm.conductivity(real + 0j * real, "x", "x", POSITIONS, **options)
    assert_same_response(ours, stock)


def test_samples_generators_and_arrays_of_bounds():
    sample = kp.Sample.from_system(SYST, params=PARAMS)
    options = dict(num_moments=20, num_vectors=2)
    stock = dict(options, params=PARAMS, bounds=(-7, 7))
    for name in ("SpectralDensity", "conductivity"):
        ours = getattr(kp.kpm, name)(
            sample, rng=np.random.default_rng(1), bounds=np.array([-7, 7]), **options
        )
        state = np.random.RandomState(np.random.default_rng(1).bit_generator)
        assert_same(ours(0.4), getattr(kwant.kpm, name)(SYST, rng=state, **stock)(0.4))


def test_a_factory_may_refill_one_array():
    def refilled():
        vector = np.zeros(SIZE, complex)
        for row in np.eye(SIZE):
            vector[:] = row
            yield vector

    ours = kp.kpm.SpectralDensity(MATRIX, vector_factory=refilled(), rng=0)
    stock = kwant.kpm.SpectralDensity(MATRIX, vector_factory=np.eye(SIZE), rng=0)
    assert_same_density(ours, stock)


def test_single_precision_is_close():
    options = dict(params=PARAMS, rng=1, num_moments=64, num_vectors=1)
    for name, steps in {"SpectralDensity": 64, "conductivity": 2 * 64}.items():
        single, double = (
            getattr(kp.kpm, name)(SYST, precision=precision, **options)
            for precision in ("single", "double")
        )
        # Each step of each recursion rounds a few times, by 1.2e-7.
        assert 1e-10 < abs(single(0.4) / double(0.4) - 1) < steps * 5 * 1.2e-7


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_results_of_the_observables_can_be_sent_to_another_process(clone):
    sample = kp.Sample.from_system(SYST, params=PARAMS)
    for observable in (kp.dos, kp.conductivity):
        result = observable(sample, num_moments=16, num_vectors=4, rng=0)
        assert clone(result)(0.3) == result(0.3)


def test_copies_grow_as_stock_ones_do():
    options = dict(vector_factory=list(np.eye(SIZE)), num_moments=12, rng=0)
    options.update(accumulate_vectors=True)
    for name, compare in (
        ("SpectralDensity", assert_same_density),
        ("Correlator", assert_same_response),
    ):
        ours, stock = (getattr(k, name)(MATRIX, **options) for k in (kp.kpm, kwant.kpm))
        twin = copy.deepcopy(ours)
        twin.add_moments(4)
        compare(ours, stock)
        stock.add_moments(4)
        compare(twin, stock)


@pytest.mark.parametrize(
    "hook", ["_LocalOperator", "Correlator._build_integral_factor"]
)
def test_a_kwant_without_our_hooks_gives_stock_with_a_warning(hook, monkeypatch):
    options = dict(rng=0, num_moments=20, num_vectors=2)
    sample = kp.Sample.from_system(SYST, params=PARAMS)
    fast = [f(sample, **options)(0.3) for f in (kp.dos, kp.conductivity)]
    monkeypatch.setattr(kp.kpm._stock, "_HOOKS", [hook + "_renamed"])
    with pytest.warns(RuntimeWarning, match="falls back to stock"):
        assert_same_density(*both(lambda k: k.SpectralDensity(MATRIX, **options)))
    with pytest.warns(RuntimeWarning, match="falls back to stock"):
        pair = both(lambda k: k.conductivity(SYST, params=PARAMS, **options))
    assert type(pair[0]) is kwant.kpm.Correlator
    assert_same_response(*pair)
    with pytest.warns(RuntimeWarning, match="falls back to stock"):
        slow = [f(sample, **options)(0.3) for f in (kp.dos, kp.conductivity)]
    assert_same(np.array(slow), np.array(fast))


@pytest.mark.parametrize("name", ["SpectralDensity", "Correlator"])
@pytest.mark.parametrize(
    ("matrix", "options", "error", "message"),
    [
        (GENERAL, {}, ValueError, "not Hermitian"),
        (MATRIX * np.nan, {}, ValueError, "finite"),
        (MATRIX, dict(bounds=(-2, 2), num_moments=4), ValueError, "wider bounds"),
        (MATRIX, dict(bounds=(2, -2)), ValueError, "lowest < highest"),
        (MATRIX, dict(vector_factory=iter([])), ValueError, "ran out"),
        (MATRIX, dict(vector_factory=np.ones((10, 3))), ValueError, "84 orbitals"),
        (MATRIX, dict(precision="half"), ValueError, "precision"),
        (MATRIX, dict(num_threads=0), ValueError, "num_threads"),
        (kp.hofstadter(LAT), {}, TypeError, "finalized"),
    ],
)
def test_faults(name, matrix, options, error, message):
    with pytest.raises(error, match=message):
        getattr(kp.kpm, name)(matrix, **options)


def test_a_seam_gives_the_numbers_of_kwant_and_warns_only_for_its_direction():
    lat = kwant.lattice.square(norbs=1)
    cell = kwant.Builder(kwant.TranslationalSymmetry((8, 0)))
    cell[lat.shape(lambda pos: 0 <= pos[1] < 6, (0, 0))] = 0
    cell[lat.neighbors()] = np.exp(0.3j)
    ring = kwant.wraparound.wraparound(cell).finalized()
    options = dict(params=dict(k_x=0), num_moments=16, num_vectors=2, rng=0)
    assert_same_response(*both(lambda k: k.conductivity(ring, "y", "y", **options)))
    with pytest.warns(RuntimeWarning, match="periodic boundary along x"):
        assert_same_response(*both(lambda k: k.conductivity(ring, "x", "y", **options)))

    sample = kp.Sample.from_system(ring, params=options.pop("params"))
    steps = sample.positions[:, 0] - sample.positions[:, :1]
    true = 1j * sample.hamiltonian.toarray() * ((steps + 4) % 8 - 4)
    stock = kwant.kpm.Correlator(sample.hamiltonian, true, true, **options)
    assert_same_response(kp.kpm.conductivity(sample, **options), stock)


@pytest.mark.parametrize(
    "operator", [None, lambda bra, ket: (bra.conj().T @ ket)[0, 0]]
)
def test_start_vectors_may_be_columns(operator):
    options = dict(vector_factory=np.eye(SIZE)[:10, :, None], operator=operator, rng=0)
    assert_same_density(*both(lambda k: k.SpectralDensity(MATRIX, **options)))


def test_attributes_may_be_reassigned():
    options = dict(num_vectors=2, num_moments=12, rng=0, accumulate_vectors=True)
    spectra = both(lambda k: k.SpectralDensity(MATRIX, operator=GENERAL, **options))
    for spectrum in spectra:
        spectrum.operator = OPERATORS["density sum"]
        spectrum.add_vectors(2)
        spectrum.add_moments(3)
    assert_same_density(*spectra)
    pair = both(lambda k: k.Correlator(MATRIX, GENERAL, GENERAL, **options))
    for correlator in pair:
        correlator.moments_matrix /= 7
    assert_same_response(*pair)
    for correlator in pair:
        correlator.operator1, correlator.operator2 = np.flip, MATRIX.dot
        correlator.add_vectors(1)
        correlator.add_moments(2)
    assert_same_response(*pair)


def test_every_public_name_of_kwant_is_there():
    assert {*kwant.kpm.__all__, "SAMPLING"} == set(kp.kpm.__all__)


@pytest.mark.parametrize("name", ["SpectralDensity", "Correlator"])
def test_a_billion_vectors_are_refused(name):
    with pytest.raises(ValueError, match=r"1,000,000,000 vectors.*Use fewer"):
        getattr(kp.kpm, name)(MATRIX, num_vectors=10**9)
    with pytest.raises(ValueError, match="Use fewer"):
        getattr(kp.kpm, name)(MATRIX, num_moments=8).add_vectors(10**10)
