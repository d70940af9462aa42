"""Atoms from the files of simulation programs: formats, elements, frames and vacuum."""

import gzip
import re

import ase.build
import ase.io
import numpy as np
import pytest
from ase import Atoms, units

from kwant_paracrystal import PointSet, hofstadter_sample, read_points
from kwant_paracrystal._geometry.point_files import (
    structure_in_file,
    structure_of_atoms,
)

CELL = np.array([(20.0, 0, 0), (-4, 16, 0), (0, 0, 15)])
FRACTIONS = np.random.default_rng(0).uniform((0, 0, 0.5), (1, 1, 0.5), (60, 3))
SHEET = Atoms("C50H10", scaled_positions=FRACTIONS, cell=CELL, pbc=True)
ORIGIN = np.array([-3.0, 2, -7.5])


def table(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def dump(names, values, flags="pp pp pp"):
    """Return a frame in CELL at ORIGIN. LAMMPS gives the bounds of the tilted box."""
    return (
        f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(values)}\n"
        f"ITEM: BOX BOUNDS xy xz yz {flags}\n-7 17 -4\n2 18 0\n-7.5 7.5 0\n"
        f"ITEM: ATOMS id type {names}\n"
    ) + table((60 - n, 1 + (n >= 50), *row) for n, row in enumerate(values))


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="structure", **options):
        path = tmp_path / name
        if isinstance(content, str):
            path.write_text(content)
        else:
            ase.io.write(path, content, **options)
        return path

    return saved


def assert_is_the_carbon_sheet(path, element="C", origin=0, size=3, **options):
    expected = (SHEET.positions + origin)[:50, :size]
    points, periods = structure_in_file(path, element=element, **options)
    assert points == pytest.approx(expected, abs=6e-3)  # .gro has 0.001 nm
    assert periods == pytest.approx(CELL[:2, :size], abs=6e-3)
    flat = read_points(path, element=element, **options)
    assert flat == pytest.approx(expected[:, :2], abs=6e-3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("no name", {"format": "vasp"}),
        ("no name", {"format": "vasp", "direct": True}),
        ("no name", {"format": "cif"}),
        ("no name", {"format": "extxyz"}),
        ("no name", {"format": "proteindatabank"}),
        ("no name", {"format": "xsf"}),
        ("no name", {"format": "aims"}),
        ("no name", {"format": "lammps-data", "masses": True}),
        ("a@b.traj", {"format": "traj", "parallel": False}),
        ("a.gen", {}),
        ("a.gro", {}),
        ("a.ascii", {}),
        ("a.json", {}),
        ("a.cif.gz", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:FHI-aims IO is moving")
def test_what_ase_writes(saved, name, options):
    assert_is_the_carbon_sheet(saved(SHEET, name, **options))


@pytest.mark.parametrize("name", ["POSCAR.csv", "a.ascii", "a.cfg", "coord", "a.res"])
def test_a_table_may_be_named_like_a_structure(saved, name):
    path = saved(table(SHEET.positions), name)
    assert np.array_equal(read_points(path), SHEET.positions[:, :2])


def test_siesta(saved):
    kinds = [(1, 6)] * 50 + [(2, 1)] * 10
    atoms = zip(kinds, FRACTIONS, SHEET.positions / units.Bohr, strict=True)
    scaled, bohrs = zip(
        *(((*k, *f), (*k, *r, 0, 0, 0)) for k, f, r in atoms), strict=True
    )
    assert_is_the_carbon_sheet(saved(table([*CELL, [60], *scaled])))
    cell = np.hstack([CELL / units.Bohr, np.zeros((3, 3))])
    assert_is_the_carbon_sheet(saved(table([*cell, [60], *bohrs])))
    with pytest.raises(ValueError, match="announces 60 atoms, but 59"):
        read_points(saved(table([*CELL, [60], *scaled[1:]])))
    with pytest.raises(ValueError, match=r"SIESTA input .* \.XV"):
        read_points(saved("%block AtomicCoordinatesAndAtomicSpecies\n" + table(scaled)))


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("x y z", SHEET.positions + ORIGIN),
        ("xu yu", (SHEET.positions + ORIGIN)[:, :2]),
        ("xs ys", FRACTIONS[:, :2]),
        ("xs ys zs ix iy iz", np.hstack([FRACTIONS, np.eye(60, 3)])),
        ("xsu ysu zsu", FRACTIONS),
    ],
)
def test_dumps(saved, names, values):
    size = 3 if "z" in names else 2
    assert_is_the_carbon_sheet(saved(dump(names, values)), 1, ORIGIN, size)


def test_a_dump_may_scale_only_z(saved):
    values = np.column_stack([(SHEET.positions + ORIGIN)[:, :2], FRACTIONS[:, 2]])
    assert_is_the_carbon_sheet(saved(dump("x y zs", values)), 1, ORIGIN)


@pytest.mark.parametrize("names", ["ix iy", "vx vy"])
def test_a_dump_without_positions_is_refused(saved, names):
    with pytest.raises(ValueError, match="which are not x and y"):
        read_points(saved(dump(names, SHEET.positions[:, :2].round())))


def test_a_general_triclinic_box(saved):
    cell = CELL + 1
    box = "abc origin pp pp ff\n" + table(np.column_stack([cell, ORIGIN])) + "ITEM"
    text = re.sub("xy xz yz[^I]*ITEM", box, dump("xs ys zs", FRACTIONS))
    points, periods = structure_in_file(saved(text), element="all")
    assert points == pytest.approx(ORIGIN + FRACTIONS @ cell)
    assert periods == pytest.approx(cell[:2])


def test_periodic_flags_and_columns_choose_the_periods(saved):
    path = saved(dump("xs ys zs", FRACTIONS, "pp ff pp").replace("BOX ", "BOX\t"))
    assert structure_in_file(path, element="all")[1].tolist() == [[20, 0, 0]]
    _, periods = structure_in_file(path, element="all", columns=("y", "x"))
    assert periods.tolist() == [[0, 20]]
    with pytest.raises(ValueError, match="cell is given in x, y and z"):
        structure_in_file(path, element="all", columns=("xs", "ys"))
    with pytest.raises(ValueError, match="BOX BOUNDS is missing or damaged"):
        structure_in_file(saved(dump("xs ys zs", FRACTIONS, "pp pp")), element="all")
    path = saved(dump("xs ys zs", FRACTIONS, ""))
    assert structure_in_file(path, element="all")[1].shape == (0, 3)
    points, periods = structure_in_file(saved(table(SHEET.positions)))
    assert np.array_equal(points, SHEET.positions)
    assert periods.shape == (0, 3)


@pytest.mark.parametrize("kind", ["dump", "extxyz", "vasp-xdatcar"])
def test_frames(saved, kind):
    moved = SHEET.copy()
    moved.positions += 1
    if kind == "dump":
        path = saved("".join(dump("x y z", a.positions) for a in (moved, SHEET, moved)))
    else:
        path = saved([moved, SHEET, moved], format=kind)
    for frame in (1, -2):
        assert_is_the_carbon_sheet(path, 1 if kind == "dump" else "C", frame=frame)
    for frame in (None, 3, -4):
        with pytest.raises(ValueError, match="holds 3 frame"):
            read_points(path, frame=frame)


@pytest.mark.parametrize("kind", ["dump", "extxyz", "vasp", "lammps-data"])
def test_a_wrong_count_is_refused(saved, kind):
    if kind == "dump":
        whole = dump("x y z", SHEET.positions)
    else:
        whole = saved(SHEET, format=kind).read_text().rstrip() + "\n"
    lines = whole.splitlines(keepends=True)
    for wrong in (lines[:-1], lines + lines[-1:]):
        with pytest.raises(ValueError, match=r"announces 60 atoms|is complete"):
            read_points(saved("".join(wrong)), element="all")


def test_a_cut_gro_file_is_refused(saved):
    lines = saved(SHEET, "a.gro").read_text().splitlines(keepends=True)
    with pytest.raises(ValueError, match="announces 60 atoms, but 52"):
        read_points(saved("".join(lines[:-9]), "a.gro"), element="all")


def test_a_damaged_structure_is_no_table_in_silence(saved):
    path = saved("61 C\nC\n" + table(SHEET.positions), "a.gen")
    with pytest.warns(RuntimeWarning, match="cannot read it as 'gen'"):
        read_points(path)


def test_castep_need_not_be_installed(saved):
    atoms = table(zip(SHEET.symbols, *FRACTIONS.T, strict=True))
    blocks = {"LATTICE_CART": table(CELL), "POSITIONS_FRAC": atoms}
    text = "".join(f"%BLOCK {k}\n{rows}%ENDBLOCK {k}\n" for k, rows in blocks.items())
    assert_is_the_carbon_sheet(saved(text, "a.cell"))


def test_types_do_not_become_a_coordinate_in_silence(saved):
    path = saved(table(zip(SHEET.numbers, *SHEET.positions.T[:2], strict=True)))
    with pytest.warns(RuntimeWarning, match="column 0 holds whole numbers"):
        structure_in_file(path)
    with pytest.raises(ValueError, match="if a column is no coordinate") as caught:
        read_points(path)
    assert "(0, 1)" not in str(caught.value)


def test_a_cif_without_angles_and_in_another_encoding(tmp_path):
    text = (
        "data_a\n_cell_length_a 20\n_cell_length_b 10\n_cell_length_c 15\nloop_\n"
        "_atom_site_label\n_atom_site_fract_x\n_atom_site_fract_y\n_atom_site_fract_z\n"
        "C1 0.1 0.2 0.5\nC2 0.5 0.3 0.5\n"
    )
    (tmp_path / "a").write_bytes(gzip.compress(text.encode("utf-16")))
    assert read_points(tmp_path / "a") == pytest.approx(np.array([(2, 2), (10, 3)]))


def test_a_wide_property_does_not_shift_the_positions(saved):
    rows = [("C", *[0.5] * 120, *point) for point in SHEET.positions]
    text = "60\nProperties=species:S:1:soap-2:R:120:pos:R:3\n" + table(rows)
    assert np.array_equal(read_points(saved(text)), SHEET.positions[:, :2])


@pytest.mark.parametrize(
    ("head", "labels"),
    [
        ("3\n\n", ["C", "H", "C"]),
        ("3\n\n", ["C1", "H1", "c2"]),
        ("3\n\n", [6, 1, 6]),
        ("", ["C", "H", "C"]),
        ("Element x y z\n", ["C", "H", "C"]),
    ],
)
def test_hydrogens_never_become_sites_silently(saved, head, labels):
    places = ["0.5 0 0", "1.5 1 0", "2.5 0 0"]
    path = saved(head + table(zip(labels, places, strict=True)), "a.xyz")
    with pytest.warns(RuntimeWarning, match=r"\(2 C, 1 H\).* element='C'"):
        assert len(read_points(path)) == 3
    assert read_points(path, element="C").tolist() == [[0.5, 0], [2.5, 0]]
    for element in ("all", ["all"], ("H", "C")):
        assert len(read_points(path, element=element)) == 3
    with pytest.raises(ValueError, match="no atom is of element 'N': there are 2 C"):
        read_points(path, element=["C", "N"])


def test_benzene_has_the_gap_of_huckel(saved):
    benzene = ase.build.molecule("C6H6")
    path = saved(benzene, "benzene.xyz")
    for pts in (
        PointSet.from_file(path, element="C"),
        PointSet.from_atoms(benzene, element="C"),
    ):
        sample = hofstadter_sample(pts, 0, t=-2.7, bonds=pts.neighbors(cutoff=1.6))
        levels = np.linalg.eigvalsh(sample.hamiltonian.toarray())
        assert levels == pytest.approx(2.7 * np.array([-2, -1, -1, 1, 1, 2]))


def test_types_are_not_taken_for_atomic_numbers(saved):
    path = saved(SHEET, format="lammps-data")
    assert_is_the_carbon_sheet(path, element=1)
    with pytest.raises(ValueError, match="50 of type 1, 10 of type 2"):
        read_points(path, element="H")
    path = saved("type,x,y\n1,0.5,1.5\n2,2.5,3.5\n")
    assert len(read_points(path)) == 2
    assert read_points(path, element=2).tolist() == [[2.5, 3.5]]


def test_wrong_arguments(saved):
    path = saved("0.5 1.5\n2.5 3.5\n")
    for options in ({"element": "C"}, {"element": []}, {"frame": 1}, {"frame": 0.5}):
        with pytest.raises(ValueError, match=next(iter(options))):
            read_points(path, **options)
    for options in ({"element": 1.5}, {"frame": "last"}):
        with pytest.raises(TypeError, match=next(iter(options))):
            read_points(path, **options)
    with pytest.raises(TypeError, match="from_file"):
        structure_of_atoms(path)


@pytest.mark.parametrize("seed", range(12))
def test_a_film_is_whole_wherever_it_lies_in_its_cell(seed):
    rng = np.random.default_rng(seed)
    film = ase.build.fcc111("Cu", (5, 5, 1 + seed % 3), vacuum=5)
    film.pbc, film.cell[2, :2] = True, rng.normal(size=2)
    film.rattle(0.1, seed=seed)
    film.positions[:, 2] -= film.positions[:, 2].mean() + seed % 2 * rng.uniform(0, 9)
    film.rotate(rng.uniform(0, 180), rng.normal(size=3), rotate_cell=True)
    stored = film.copy()
    stored.wrap()
    points, periods = structure_of_atoms(stored)
    assert periods == pytest.approx(film.cell[:2])
    heights = (points - film.positions) @ np.cross(*periods)
    assert np.ptp(heights) < 1e-8


def test_flakes_ribbons_and_bodies():
    sheet = ase.build.graphene(size=(6, 6, 1), vacuum=6)
    for count in (2, 1, 0):
        atoms = sheet.copy()
        atoms.cell[count:2] *= 2
        atoms.pbc = True
        atoms.positions -= atoms.positions.mean(axis=0)
        atoms.wrap()
        points, periods = structure_of_atoms(atoms)
        assert np.array_equal(periods, sheet.cell[:count])
    assert np.ptp(points - sheet.positions, axis=0) == pytest.approx(0, abs=1e-9)

    sheet.pbc, sheet.cell[2, 2] = True, 1  # the box of a simulation in 2D
    assert len(structure_of_atoms(sheet)[1]) == 2
    sheet.cell[2, 2] = 3.35
    for body in (sheet * (1, 1, 3), ase.build.bulk("Si") * 4):
        points, periods = structure_of_atoms(body)
        assert np.array_equal(points, body.positions)
        assert np.array_equal(periods, body.cell)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_cell_with_one_atom(count):
    atoms = Atoms("C", cell=[2] * count + [15] * (3 - count), pbc=True)
    assert np.array_equal(structure_of_atoms(atoms)[1], atoms.cell[:count])


def test_a_flat_sheet_on_the_wall_of_its_cell_is_flat(saved):
    atoms = SHEET.copy()
    atoms.positions[:, 2] = np.resize([0, 15], 60)
    points = read_points(saved(atoms, format="extxyz"), element="all")
    assert points == pytest.approx(SHEET.positions[:, :2], abs=1e-7)
