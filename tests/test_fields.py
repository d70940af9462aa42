"""Peierls phases on tori and cylinders, in 3D, under a symmetry, and for holes."""

import itertools

import kwant
import numpy as np
import pytest
from numpy.testing import assert_allclose

import kwant_paracrystal as kp

GAUGES = ["symmetric", "landau"]
TAU_Z = np.diag([1, -1])


def matrix(builder, **params):
    return builder.finalized().hamiltonian_submatrix(params=params)


def spectrum(sample):
    return np.linalg.eigvalsh(sample.hamiltonian.toarray())


def in_space(vectors):
    return np.pad(vectors, ((0, 0), (0, 3 - np.shape(vectors)[1])))


def assert_each_triangle_holds_its_flux(lat, h, phi):
    field, sites = (phi if np.ndim(phi) else (0, 0, phi)), lat.sites()
    joined, vectors = h != 0, np.zeros((*h.shape, 3))
    bonds = np.argwhere(np.triu(joined))
    found = [lat.bond_vector(sites[a], sites[b]) for a, b in bonds]
    vectors[tuple(bonds.T)] = in_space(found)
    a, b, c = np.nonzero(
        np.triu(joined)[:, :, None] & np.triu(joined) & joined[:, None]
    )
    flux = np.cross(vectors[a, b], vectors[a, c]) @ field / 2
    phases = h[a, b] * h[b, c] * h[c, a] * np.exp(-2j * np.pi * flux)
    assert len(phases) > len(sites)
    assert abs(np.angle(phases)).max() < 1e-9


@pytest.mark.parametrize(
    ("periods", "phi"),
    [
        ([(6, 0), (0, 5)], 0.1),  # an odd number of quanta
        ([(6, 1), (8, 6)], -0.11),
        ([(5, 2)], 0.1234),
        ([(5, 0, 0), (1, 5, 0)], (0.07, -0.03, 0.11)),
        ([(4, 0, 2)], (0.07, -0.03, 0.11)),
        ([(4.5, 0, 0), (1, 4.5, 0), (1, -1, 4.5)], (0.17, -0.13, 0.11)),
    ],
    ids=str,
)
def test_every_loop_holds_its_own_flux(periods, phi):
    periods, rng = np.array(periods, float), np.random.default_rng(0)
    p, d = periods.shape
    count = 80 if p == 3 else 40
    points = rng.random((count, p)) @ periods + rng.random((count, d))
    spectra = []
    for gauge, wraps in itertools.product(GAUGES, (0, 2)):
        moves = rng.integers(-wraps, wraps + 1, (count, p)) @ periods
        pts = kp.PointSet(points + moves, periods=periods)
        fitting = pts.nearest_flux(phi)
        model = dict(bonds=pts.neighbors(cutoff=1.45), t=np.exp, gauge=gauge)
        sample = kp.hofstadter_sample(pts, fitting, **model)
        spectra.append(spectrum(sample))
        if wraps:
            h = sample.hamiltonian.toarray()
            built = matrix(kp.hofstadter(pts, **model), phi=fitting)
            assert_allclose(built, h, atol=1e-10)
            assert_each_triangle_holds_its_flux(pts, h, fitting)
    # Neither the gauge matters, nor which image of a point is listed.
    assert_allclose(spectra[1:], spectra[:-1], atol=1e-9)


@pytest.mark.parametrize("gauge", GAUGES)
def test_a_torus_has_one_state_for_each_flux_quantum_in_a_landau_level(gauge):
    lat = kp.Paracrystal((13, 10), 0.15, periodic=True, rng=1)
    sample = kp.hofstadter_sample(lat, 0.1, gauge=gauge)
    assert_allclose(sample.periods, np.diag([13, 10]))
    assert np.searchsorted(spectrum(sample), [-3, -1.9, 3]).tolist() == [13, 26, 117]


def test_a_clean_cube_does_not_care_along_which_axis_the_field_points():
    lat = kp.Paracrystal((4, 4, 4), 0, periodic=True)
    along_z = spectrum(kp.hofstadter_sample(lat, 0.25))
    for phi, gauge in itertools.product(0.25 * np.eye(3), GAUGES):
        found = spectrum(kp.hofstadter_sample(lat, phi, gauge=gauge))
        assert_allclose(found, along_z, atol=1e-12)


def test_a_field_that_does_not_fit_is_told_the_nearest_that_do():
    lat = kp.Paracrystal(10, 0.1, periodic=True, rng=1)
    with pytest.raises(ValueError, match=r"12\.3 quanta.* 0\.12 or 0\.13\."):
        kp.hofstadter_sample(lat, 0.123)
    with pytest.raises(kwant.UserCodeError) as caught:
        matrix(kp.hofstadter(lat), phi=0.123)
    assert "0.12 or 0.13" in str(caught.value.__cause__)
    cube = kp.Paracrystal((4, 4, 4), 0, periodic=True)
    with pytest.raises(ValueError, match=r"\[0\.125, 0\.0, 0\.0\]"):
        kp.hofstadter_sample(cube, (0.11, 0, 0))


def test_a_flat_sheet_feels_only_the_normal_field():
    points = kp.PointSet.uniform(40, 6, rng=1).coordinates
    flat, raised = kp.PointSet(points), kp.PointSet(np.c_[points, [3] * 40])
    bonds = flat.neighbors(cutoff=1.5).pairs
    expected = spectrum(kp.hofstadter_sample(flat, 0.1, bonds=bonds))
    for pts, gauge in itertools.product((flat, raised), GAUGES):
        found = kp.hofstadter_sample(pts, (0.3, 0.2, 0.1), bonds=bonds, gauge=gauge)
        assert_allclose(spectrum(found), expected, atol=1e-12)


def periodic_square(size, **options):
    lat = kwant.lattice.square(norbs=1)
    cell = kwant.Builder(kwant.TranslationalSymmetry(*np.diag(size)))
    cell[lat.shape(lambda pos: True, (0, 0))] = 0
    if options.pop("told"):
        options["symmetry"] = cell.symmetry
    cell[lat.neighbors()] = kp.peierls(1, **options)
    return kwant.wraparound.wraparound(cell).finalized()


@pytest.mark.parametrize("gauge", GAUGES)
def test_a_builder_with_a_symmetry_gives_the_magnetic_bands(gauge):
    def bands(size, phi, k_x=0, k_y=0):
        syst = periodic_square(size, gauge=gauge, told=True)
        params = dict(phi=phi, k_x=k_x, k_y=k_y)
        return np.linalg.eigvalsh(syst.hamiltonian_submatrix(params=params))

    torus = kp.hofstadter_sample(kp.Paracrystal((5, 4), 0, periodic=True), 0.15)
    assert_allclose(bands((5, 4), 0.15), spectrum(torus), atol=1e-12)
    # At a third of a quantum, E³ − 6E = 2 cos k_x + 2 cos 3k_y.
    energies = bands((3, 1), 1 / 3, 0.4, 0.7)
    assert_allclose(energies**3 - 6 * energies, 2 * np.cos(0.4) + 2 * np.cos(2.1))


@pytest.mark.parametrize("gauge", GAUGES)
def test_a_lead_may_have_any_gauge_if_it_tells_its_symmetry(gauge):
    lat = kwant.lattice.square(norbs=1)

    def levels(axis, hopping):
        lead = kwant.Builder(kwant.TranslationalSymmetry(np.eye(2)[axis]))
        lead[(lat(*np.roll((0, n), axis)) for n in range(-3, 4))] = 0
        lead[lat.neighbors()] = hopping(lead.symmetry)
        return kwant.physics.Bands(lead.finalized(), params=dict(phi=0.1))(0.3)

    assert_allclose(
        levels(0, lambda symmetry: kp.peierls(gauge=gauge, symmetry=symmetry)),
        levels(1, lambda symmetry: kp.peierls(gauge="landau")),
    )


@pytest.mark.parametrize("periodic", [False, True])
def test_holes_get_the_opposite_phase_and_pairing_none(periodic):
    options = dict(periodic=periodic, rng=1)
    electrons = matrix(kp.hofstadter(kp.Paracrystal(5, 0.2, **options)), phi=0.12)
    lat = kp.Paracrystal(5, 0.2, norbs=2, **options)
    syst = kp.hofstadter(lat)
    syst[lat.neighbors()] = kp.peierls([[1, 0.3], [0.3, -1]], charge=[1, -1])
    h = matrix(syst, phi=0.12)
    assert_allclose(h[::2, ::2], electrons)
    assert_allclose(h[1::2, 1::2], -electrons.conj())
    assert_allclose(h[::2, 1::2], 0.3 * abs(electrons))


def test_pairs_feel_twice_the_field():
    lat = kp.Paracrystal(5, 0.2, periodic=True, rng=1)
    syst = kp.hofstadter(lat)
    expected = matrix(syst, phi=0.12)
    syst[lat.neighbors()] = kp.peierls(charge=2)
    assert_allclose(matrix(syst, phi=0.06), expected)
    with pytest.raises(ValueError, match="one charge for each orbital"):
        kp.peierls(charge=[1, -1])(lat(0, 0), lat(0, 1), 0.12)


def test_leads_carry_the_charges_of_the_sample():
    lat = kp.Paracrystal((5, 12), 0.1, rng=1, norbs=2)
    syst = kp.hofstadter(lat, onsite=3 * TAU_Z)
    syst[lat.neighbors()] = kp.peierls(-TAU_Z, charge=[1, -1])
    h = matrix(kp.attach_leads(syst), phi=0.1)
    assert_allclose(h[1::2, 1::2], -h[::2, ::2].conj())


@pytest.mark.parametrize("gauge", GAUGES)
@pytest.mark.parametrize(
    "sides", [("left", "right"), ("bottom", "top"), ("back", "front")]
)
def test_a_clean_bar_between_its_leads_does_not_scatter(gauge, sides):
    lat = kp.Paracrystal((3, 4, 3), 0)
    syst = kp.attach_leads(kp.hofstadter(lat, gauge=gauge), sides).finalized()
    smatrix = kwant.smatrix(syst, -1.3, params=dict(phi=(0.05, -0.08, 0.11)))
    assert smatrix.num_propagating(0) > 2
    assert smatrix.transmission(1, 0) == pytest.approx(smatrix.num_propagating(0))


def test_a_periodic_lattice_says_why_it_takes_no_leads():
    lat = kp.Paracrystal(5, 0.1, periodic=(False, True), rng=1)
    with pytest.raises(ValueError, match="each ring encloses another flux"):
        kp.attach_leads(kp.hofstadter(lat))


@pytest.mark.parametrize("gauge", GAUGES)
def test_a_gauge_that_does_not_repeat_is_refused_and_one_that_does_is_right(gauge):
    def sample(size, phi):
        syst = periodic_square(size, gauge=gauge, told=False)
        return kp.Sample.from_system(syst, params=dict(phi=phi, k_x=0, k_y=0))

    with pytest.raises(ValueError, match="does not repeat"):
        sample((5, 4), 0.15)
    with pytest.raises(ValueError, match="does not fit the torus"):
        sample((5, 4), 0.16)
    torus = kp.hofstadter_sample(kp.Paracrystal(8, 0, periodic=True), 0.25)
    assert_allclose(spectrum(sample((8, 8), 0.25)), spectrum(torus), atol=1e-12)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_cylinder_closed_by_hand_cannot_hide_a_wrong_flux(axis):
    lat, syst = kwant.lattice.square(norbs=1), kwant.Builder()
    syst[(lat(*tag) for tag in np.ndindex(6, 6))] = 0
    syst[lat.neighbors()] = hopping = kp.peierls(gauge="landau")
    syst[kwant.builder.HoppingKind(np.roll((5, 0), axis), lat)] = hopping
    options = dict(params=dict(phi=0.1), periods=np.roll((6, 0), axis))
    with pytest.raises(ValueError, match="closed by hand"):
        kp.Sample.from_system(syst.finalized(), **options)
