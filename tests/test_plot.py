"""The pictures show the numbers that they were given, in the right places."""

import io
import subprocess
import sys

import kwant
import matplotlib
import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from shapes import block, closed, crystal, grid, within

import kwant_paracrystal as kp
from kwant_paracrystal import plot

LAT = kp.Paracrystal((12, 9), 0.2, rng=1)
POSITIONS = LAT.coordinates.reshape(-1, 2)
SYST = kp.hofstadter(LAT).finalized()
SAMPLE = kp.hofstadter_sample(LAT, 0.1)
CUBE = within(block(3, 3, 3))
VALUES = np.arange(108.0)


@pytest.fixture
def ax():
    """Axes that are rendered after the test, which may change no settings."""
    settings, figure = matplotlib.rcParams.copy(), Figure(dpi=40)
    yield figure.add_subplot()
    figure.savefig(io.BytesIO())
    assert dict.__eq__(matplotlib.rcParams, settings)


def shown_at(image, points):
    """Return the values of the pixels at these positions."""
    left, right, bottom, top = image.get_extent()
    pixels = image.get_array().filled(np.nan)
    fractions = (np.asarray(points) - (left, bottom)) / (right - left, top - bottom)
    column, row = (fractions * pixels.shape[::-1]).astype(int).T
    return pixels[row, column]


def sweep_result(chern, phi=(0.1, 0.05, 0), energy=(-3, -2)):
    """Return a dataset like a sweep's, which is zero at the first of two ε."""
    values = np.stack([np.zeros_like(chern), chern]).astype(float)
    dims = ("epsilon", "phi", "energy")
    data = {"chern": values, "dos": abs(values), "dos_error": abs(values) / 10}
    return xarray.Dataset(
        {name: (dims, array) for name, array in data.items()},
        {"epsilon": [0.1, 0.1 + 0.2], "phi": list(phi), "energy": list(energy)},
    )


RESULT = sweep_result([[1.029, 1.031], [-2.05, 0.02], [7, 0.5]])


def test_importing_leaves_matplotlib_alone_and_a_plot_makes_its_own_figure():
    script = """
import sys, matplotlib
matplotlib.use("agg")
settings = matplotlib.rcParams.copy()
import kwant_paracrystal as kp, kwant_paracrystal.plot
assert matplotlib.rcParams == settings and "matplotlib.pyplot" not in sys.modules
first, second = (kp.plot.lattice(kp.Paracrystal(3, 0)) for _ in range(2))
assert first.figure is not second.figure and matplotlib.rcParams == settings
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True)


@pytest.mark.parametrize("syst", [LAT, kp.hofstadter(LAT), SYST, SAMPLE])
def test_lattice_draws_every_site_and_bond(ax, syst):
    assert plot.lattice(syst, unit="nm", ax=ax) is ax
    assert_array_equal(ax.collections[0].get_offsets(), POSITIONS)
    middles = ax.lines[0].get_xydata().reshape(-1, 3, 2)[:, :2].mean(axis=1)
    expected = POSITIONS[LAT.neighbors().pairs].mean(axis=1)
    assert sorted(middles.tolist()) == sorted(expected.tolist())
    assert ax.get_xlabel() == "$x$ (nm)"
    assert all(ax.viewLim.contains(*point) for point in POSITIONS)


def test_points_have_bonds_only_if_given(ax):
    pts = kp.PointSet(POSITIONS)
    assert not plot.lattice(pts, ax=ax).lines
    bonds = pts.neighbors(nearest=2)
    assert len(plot.lattice(pts, bonds=bonds, ax=ax).lines[0].get_xdata()) == 3 * len(
        bonds
    )


@pytest.mark.parametrize("unit", [1, 2e-10])
def test_each_site_shows_its_value(ax, unit):
    positions = unit * (POSITIONS + 1e3)
    plot.site_map(kp.PointSet(positions), kp.Estimate(VALUES, VALUES), ax=ax)
    assert_array_equal(shown_at(ax.images[-1], positions), VALUES)
    assert ax.images[-1].get_clim() == (0, 107)


def test_holes_and_sites_outside_where_show_nothing(ax):
    builder = kp.hofstadter(LAT)
    del builder[(LAT(i, j) for i in (4, 5, 6) for j in (3, 4, 5))]
    where = [LAT(9, 2), LAT(1, 7)]
    plot.site_map(builder.finalized(), [3, -1], where=where, ax=ax)
    points = [site.pos for site in (*where, LAT(0, 0), LAT(5, 4))]
    assert_array_equal(shown_at(ax.images[-1], points), [3, -1, np.nan, np.nan])
    assert_array_equal(shown_at(ax.images[0], points), [0, 0, 0, np.nan])
    assert ax.images[-1].get_clim() == (-3, 3)


def test_layers_are_added(ax):
    bilayer = kp.Sample(np.eye(216), np.vstack([POSITIONS, POSITIONS]))
    plot.ldos(bilayer, np.append(VALUES, np.ones(108)), ax=ax)
    assert_array_equal(shown_at(ax.images[-1], POSITIONS), VALUES + 1)


def test_the_edge_does_not_set_the_scale_of_a_marker(ax):
    image = plot.marker(LAT, np.where(VALUES < 20, -30, 1.98), ax=ax).images[-1]
    assert image.get_clim() == (-3, 3)
    assert image.colorbar.extend == "min"
    assert "marker" in image.colorbar.ax.get_ylabel()


@pytest.mark.parametrize("layers", [1, 2])
def test_a_marker_shows_the_chern_number_in_any_unit(ax, layers):
    points = crystal(kwant.lattice.honeycomb(norbs=1), 10) * 0.246
    film = np.vstack([np.insert(points, 2, 0.3 * n, axis=1) for n in range(layers)])
    values = np.full(len(film), 0.246**2 * 3**0.5 / 4)
    image = plot.marker(within(film, 0.15), values, ax=ax).images[-1]
    assert_allclose(shown_at(image, points), layers, rtol=0.03)
    assert image.get_clim() == (-layers - 1, layers + 1)


@pytest.mark.parametrize("strewn", [0, 2])
def test_nothing_is_drawn_across_a_seam(ax, strewn):
    torus = closed(grid(9, 7), (9, 7))
    shifts = np.random.default_rng(0).integers(-strewn, strewn + 1, (63, 2)) * (9, 7)
    torus = kp.Sample(torus.hamiltonian, grid(9, 7) + shifts, periods=torus.periods)
    ends = plot.lattice(torus, ax=ax).lines[0].get_xydata().reshape(-1, 3, 2)
    assert len(ends) == 8 * 7 + 9 * 6
    assert_allclose(np.hypot(*(ends[:, 0] - ends[:, 1]).T), 1)
    assert np.ptp(plot.site_map(torus, np.arange(63), ax=ax).get_xlim()) < 12


@pytest.mark.parametrize("size", [(9, 7), (9, 7, 6)])
def test_a_periodic_paracrystal_is_drawn_cut_open(ax, size):
    lat = kp.Paracrystal(size, 0.1, periodic=True, rng=1)
    ends = plot.lattice(lat, ax=ax).lines[0].get_xydata().reshape(-1, 3, 2)
    assert len(ends) == 8 * 7 + 9 * 6
    assert np.hypot(*(ends[:, 0] - ends[:, 1]).T).max() < 1.5


def test_a_current_around_a_cylinder_is_even_and_keeps_its_direction(ax):
    square, cell = kwant.lattice.square(norbs=1), kwant.Builder()
    cell[(square(i, j) for i in range(16) for j in range(12))] = 0
    cell[square.neighbors()] = cell[
        ((square(0, j), square(15, j)) for j in range(12))
    ] = -1
    syst = cell.finalized()
    flow = kwant.operator.Current(syst)(np.exp(1j * np.pi / 8 * grid(16, 12)[:, 0]))
    plot.currents(
        kp.Sample.from_system(syst, periods=[(16, 0)]), flow[_order(syst)], ax=ax
    )
    speeds = shown_at(ax.images[-1], [(x, 5.5) for x in range(2, 14)])
    assert_allclose(speeds, 2 * np.sin(np.pi / 8), rtol=0.01)
    assert (ax.collections[-1].U > 0.99).all()


def _order(syst):
    """Return the permutation from a system's directed bonds to those of its Sample."""
    return np.lexsort(np.transpose(list(syst.graph))[::-1])


def test_a_film_is_seen_from_above_in_its_own_plane(ax):
    points = block(9, 2, 8)
    image = plot.site_map(within(points), points @ (1, 100, 10), ax=ax).images[-1]
    assert (ax.get_xlabel()[:3], ax.get_ylabel()[:3]) == ("$z$", "$x$")
    assert_allclose(shown_at(image, [(2, 5)]), 25 + 125)


@pytest.mark.parametrize(
    ("section", "expected"),
    [(None, 321), ("x", 213), (("y", 4.4), 142), (("z", 0.5), 21)],
)
def test_a_body_is_seen_by_a_section(ax, section, expected):
    points = block(7, 7, 7)
    body = within(points)
    plot.site_map(body, points @ (1, 10, 100), section=section, ax=ax)
    assert shown_at(ax.images[-1], [(1, 2)]) == expected
    plot.lattice(body, section=section, ax=ax)
    assert len(ax.collections[-1].get_offsets()) == 49
    assert len(ax.lines[-1].get_xdata()) == 3 * 84


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_currents_have_their_size_and_direction(ax, unit):
    square, builder = kwant.lattice.square(unit, norbs=1), kwant.Builder()
    builder[(square(i, j) for i in range(20) for j in range(14))] = 0
    builder[square.neighbors()] = -1
    syst, k = builder.finalized(), np.array([0.3, -0.9])
    wave = np.exp(1j * np.array([site.tag for site in syst.sites]) @ k)
    plot.currents(syst, kwant.operator.Current(syst)(wave), ax=ax)
    velocity = 2 * np.sin(k)
    speed = np.hypot(*velocity)
    middle = unit * np.array([(9, 6), (10.4, 7.5)])
    assert_allclose(shown_at(ax.images[-1], middle) * unit, speed, rtol=0.01)
    arrows = ax.collections[-1]
    assert_allclose(
        np.median([arrows.U, arrows.V], axis=1), velocity / speed, atol=0.02
    )


def test_edge_currents_of_a_sample_run_clockwise(ax):
    plot.currents(SAMPLE, kp.bond_currents(SAMPLE, (-3.1, -2.7)), ax=ax)
    arrows = ax.collections[-1]
    x, y = (arrows.get_offsets() - POSITIONS.mean(axis=0)).T
    assert len(x) > 3
    assert (x * arrows.V - y * arrows.U < 0).all()


def test_flat_data_can_be_drawn(ax):
    assert not plot.currents(SYST, np.zeros(SYST.graph.num_edges), ax=ax).collections
    assert plot.site_map(LAT, np.zeros(108), ax=ax).images[-1].get_clim() == (0, 1)


def test_a_packet_is_animated_frame_by_frame(ax, tmp_path):
    lat = kp.Paracrystal((12, 9), 0.2, rng=1, norbs=2)
    states = np.zeros((3, 216), complex)
    states[0, 0] = states[1, 100] = 1
    states[2, 214:] = 0.6, 0.8j
    plot.wave_packet(lat, states, [0, 1, 2.5], ax=ax).save(tmp_path / "a.gif", "pillow")
    with Image.open(tmp_path / "a.gif") as movie:
        assert movie.n_frames == 3
    assert_allclose(shown_at(ax.images[-1], POSITIONS), VALUES == 107)
    assert "2.5" in ax.get_title()


@pytest.mark.parametrize("draw", [plot.dos, plot.plateaus])
def test_curves_are_sorted_and_have_error_bands(ax, draw):
    draw([2, 0, 1], kp.Estimate(np.array([[3, 1, 2]]), 0.25), label="a", ax=ax)
    draw([0, 1], np.square, ax=ax)
    assert_array_equal(ax.lines[0].get_xydata(), [(0, 1), (1, 2), (2, 3)])
    assert_array_equal(ax.lines[1].get_ydata(), [0, 1])
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    (band,) = ax.collections
    x, y = band.get_paths()[0].vertices.T
    assert set(y - x - 1) == {-0.25, 0.25}
    assert [text.get_text() for text in ax.get_legend().texts] == ["a"]


def test_one_huge_error_does_not_flatten_the_plateaus(ax):
    error = np.array([0.01, np.inf, 0.01, 500, 0.01])
    plot.plateaus(range(5), kp.Estimate([1, 1.5, 2, 2.5, 3], error), ax=ax)
    assert -0.5 < ax.get_ylim()[0] <= 0
    assert 3 <= ax.get_ylim()[1] < 3.5


def test_a_profile_is_drawn_against_distance(ax):
    profile = kp.edge_profile(SAMPLE, VALUES)
    line = plot.edge_profile(profile, ax=ax).lines[0]
    assert_array_equal(line.get_data(), [profile.distance, profile.mean])


def test_structure_curves(ax):
    line = plot.pair_distribution(LAT, ax=ax).lines[-1]
    assert_array_equal(line.get_data(), kp.pair_distribution(LAT))
    cut = kp.structure_factor(LAT, qx=0, qy=np.linspace(1, 9, 20))
    line = plot.structure_factor(cut, ax=ax).lines[-1]
    assert_array_equal(line.get_data(), [cut.qy, cut.s])
    assert "q_y" in ax.get_xlabel()


def test_structure_maps_have_x_across(ax):
    pairs = kp.pair_map(LAT, bin_width=0.5)
    assert_array_equal(
        plot.pair_map(pairs, ax=ax).collections[-1].get_array(), pairs.g.T
    )
    grid = kp.structure_factor(LAT, qx=[0, 1, 2], qy=[5, 6])
    cells = plot.structure_factor(grid, ax=ax).collections[-1]
    assert_array_equal(cells.get_array(), grid.s.T)
    assert_array_equal(cells.get_coordinates()[-1, -1], (2.5, 6.5))


def test_the_phase_diagram_colours_only_quantised_points(ax):
    cells = plot.phase_diagram(RESULT, epsilon=0.3, ax=ax).collections[-1]
    expected = [[np.nan, -2, 1], [np.nan, 0, np.nan]]
    assert_array_equal(cells.get_array().filled(np.nan), expected)
    assert len({cells.to_rgba(n) for n in range(-6, 7)}) == 13
    other = plot.phase_diagram(abs(RESULT).isel(epsilon=1), ax=ax).collections[-1]
    assert other.get_clim() == (-0.5, 6.5)
    assert all(other.to_rgba(n) == cells.to_rgba(n) for n in range(7))


def test_the_fan_has_phi_across(ax):
    cells = plot.landau_fan(RESULT.isel(epsilon=[1]), ax=ax).collections[-1]
    assert_array_equal(cells.get_array(), [[7, 2.05, 1.029], [0.5, 0.02, 1.031]])


def test_oscillations_are_against_inverse_flux(ax):
    plot.quantum_oscillations(RESULT, -3, epsilon=0.3, ax=ax)
    assert_allclose(ax.lines[0].get_xydata(), [(10, 1.029), (20, 2.05)])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(2.255)


@pytest.mark.parametrize(
    ("draw", "args", "options", "error", "message"),
    [
        (plot.lattice, [POSITIONS], {}, TypeError, "syst"),
        (plot.lattice, [LAT], {"ax": Figure()}, TypeError, "Axes"),
        (plot.lattice, [LAT], {"bonds": [(0, 1)]}, TypeError, "neighbors"),
        (plot.lattice, [SYST], {"bonds": LAT.neighbors()}, ValueError, "belong"),
        (plot.lattice, [LAT], {"section": "z"}, ValueError, "three coordinates"),
        (plot.lattice, [CUBE], {"section": "xy"}, ValueError, "section must"),
        (plot.lattice, [CUBE], {"section": ("z", 9)}, ValueError, "misses"),
        (plot.ldos, [CUBE, [1]], {"where": 0}, ValueError, "None of the sites"),
        (plot.site_map, [LAT, VALUES[1:]], {}, ValueError, "108 sites"),
        (plot.site_map, [LAT, VALUES * 1j], {}, TypeError, "real"),
        (plot.site_map, [LAT, VALUES], {"vmax": -1}, ValueError, "vmax"),
        (plot.currents, [SYST, VALUES], {}, ValueError, "bond_currents"),
        (plot.currents, [LAT, VALUES], {}, TypeError, "not a lattice"),
        (plot.wave_packet, [SYST, VALUES], {}, ValueError, "each frame"),
        (plot.wave_packet, [SYST, [VALUES], [0, 1]], {}, ValueError, "times"),
        (plot.dos, [[0, 1], [1, 2, 3]], {}, ValueError, "2 energies"),
        (plot.edge_profile, [VALUES], {}, TypeError, "edge_profile"),
        (plot.phase_diagram, [RESULT.chern], {}, TypeError, "Dataset"),
        (plot.phase_diagram, [RESULT], {}, ValueError, "several epsilon"),
        (plot.phase_diagram, [RESULT], {"epsilon": 0.11}, ValueError, "nearest is 0.1"),
        (plot.phase_diagram, [RESULT.isel(phi=[0])], {}, ValueError, "values of phi"),
        (plot.landau_fan, [RESULT[["chern"]]], {}, ValueError, "no 'dos'"),
        (plot.quantum_oscillations, [RESULT], {"epsilon": 0.1}, ValueError, "energy="),
    ],
)
def test_bad_input_is_named(draw, args, options, error, message):
    with pytest.raises(error, match=message):
        draw(*args, **options)
