"""Points from files, as programs and people save them."""

import gzip
import pickle
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from kwant_paracrystal import read_points
from kwant_paracrystal._support import machine

POINTS = np.array(
    [(0.25, -1.5), (12.5, 0.0625), (-3.75, 2.0), (4.0, 7.5), (1250.5, -0.125), (6.5, 3)]
)


def rows(template, mark=".", start=0):
    """Return one line for each point, with n as its number."""
    text = "".join(
        template.format(x=x, y=y, n=n, odd=n % 2) + "\n"
        for n, (x, y) in enumerate(POINTS.tolist(), start)
    )
    return text.replace(".", mark)


@pytest.fixture
def read(tmp_path):
    def read(content, name="points.txt", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_points(path, **options)

    return read


CSV, PLAIN = rows("{x},{y}"), rows("{x} {y}")
SPELLINGS = {
    "csv": CSV,
    "no final newline": CSV.strip(),
    "padded": rows("  {x} ,  {y}  "),
    "comma and space": rows("{x}, {y}"),
    "tabs": rows("{x}\t{y}"),
    "aligning tabs": rows("{x}\t{y}").replace("\t", "\t\t", 2),
    "tabs and spaces": rows("{n} {x}\t{y}"),
    "no-break spaces": rows("{x}\xa0{y}"),
    "swapped": "Y,X\n" + rows("{y},{x}"),
    "quoted": '"x","y"\n' + rows('"{x}","{y}"'),
    "quoted lines": rows('"{x},{y}"'),
    "text cells": rows('\'{x},="{y}"'),
    "titles": "Sample 3 at 300 K\n2024-03-01\n\n" + PLAIN,
    "two-word title": "My lattice\n" + PLAIN,
    "counted title": "1600 points of a lattice\n" + PLAIN,
    "metadata": "Size,40,40\nField,0.1\n\nid,x,y\n" + rows("{n},{x},{y}"),
    "settings": "L = 40\nseed: 3\n" + PLAIN,
    "count": "6\n" + PLAIN,
    "count and header": "6\ny x\n" + rows("{y} {x}"),
    "count, header and labels": "6\nname y x\n" + rows("p{n} {y} {x}"),
    "comment from a dump": "# ITEM: TIMESTEP 100\n" + PLAIN,
    "shape": "6 2\n" + PLAIN,
    "comments": "# a\n% b\n! c\n// d\n" + rows("{x} {y} # site {n}\n# 7 8"),
    "comment on x and y": "y,x\n# x, y\n" + rows("{y},{x}"),
    "prose comment": "# x y coordinates\n" + rows("{n} {x} {y}"),
    "empty rows": "\n,\nx,y\n" + rows("{x},{y}\n\n,\n \t"),
    "footer": "x,y\n" + CSV + "\nExported on Monday\n",
    "totals": "name,x,y\n" + rows("p{n},{x},{y}") + "Total,1270.0,10.9\n",
    "repeated header": "x,y\n" + CSV.replace("4.0,", "x,y\n4.0,"),
    "labels": rows("site #{n},{x},{y}"),
    "quoted labels": "label,x,y\n" + rows('"#{n}",{x},{y}'),
    "quoted comment": '"# run 2, cold",\n' + CSV,
    "minima and maxima": "kind,x,y\n"
    + rows("m{n},{x},{y}").replace("m4", "min").replace("m5", "max"),
    "only minima": "Extrema\n" + rows("min {x} {y}"),
    "label of other rows": rows("{odd},{x},{y}")
    .replace("\n1,", "\nmean,")
    .replace("0,", "a,", 1)
    .replace("\n0,", "\na,"),
    "range": "n,x,y\n" + rows("p{n},{x},{y}") + "min,-3.75,-1.5\nmax,1250.5,7.5\n",
    "image flags": "x y ix iy iz\n" + rows("{x} {y} {odd} {n} {odd}"),
    "labels with numbers": rows("run 2 of 3 in 2024 {n}\t{x}\t{y}"),
    "labels with two numbers": rows("run 2 {n}, {x}, {y}"),
    "labels with commas": "name,x,y\n" + rows('"a, b {n}",{x},{y}'),
    "sparse notes": "x,y,note\n" + CSV.replace("7.5", "7.5,odd one"),
    "index": rows("{n} {x} {y}", start=1),
    "index last": rows("{x} {y} {n}"),
    "type": rows("{n} 1 {x} {y} 0.0"),
    "flat z": rows("{x} {y} 3.35"),
    "flat z and more": rows("{x} {y} 0 {odd} 0.{n}"),
    "named z": "z;y;x\n" + rows("1e-1{n}2;{y};{x}"),
    "other names": "Abszisse,Ordinate\n" + CSV,
    "averages": "mean y,mean x\n" + rows("{y},{x}"),
    "long names": "Y position (nm),X position (nm),x_err\n" + rows("{y},{x},0.1"),
    "long names, spaces": "Y position   X position\n" + rows("{y} {x}"),
    "joined names": "posY,posX,vx,vy\n" + rows("{y},{x},1.5,2.5"),
    "units": "y (Å) x (Å) weight\n" + rows("{y} {x} 0.{n}"),
    "units after a slash": "# y / nm x / nm\n" + rows("{y} {x}"),
    "units after numbers": rows("{x} nm {y} nm"),
    "minus sign": CSV.replace("-", "−"),
    "plus sign": rows("{x:+},{y:+}"),
    "bare points": rows("{x} {y}").replace(".0 ", ". ").replace("0.25", ".25"),
    "markdown": "| y | x |\n|---|---|\n" + rows("| {y} | {x} |"),
    "tuples": rows("({x}, {y}),"),
    "sideways": "".join(" ".join(map(str, row)) + "\n" for row in POINTS.T),
    "sideways, named": "y,-1.5,.0625,2,7.5,-.125,3\nx,.25,12.5,-3.75,4,1250.5,6.5",
    "Excel, German": "sep=;\nX;Y;;\n" + rows("{x};{y};;", ",") + ";;;\n",
    "Excel, bare commas": rows("{x};{y}", ",").replace("4,0", "4,"),
    "Excel, grouped": rows("{x};{y}", ",").replace("1250", "1.250"),
    "Excel, French": rows("{x};{y}", ",").replace("1250", "1\u202f250"),
    "Excel, Swiss": rows("{x};{y}").replace("1250", "1’250"),
    "Excel, English": rows('"{x:,}","{y:,}"'),
    "Excel, quoted commas": rows('"{x}","{y}"', ","),
    "Excel, tabs and commas": rows("{x:.5E}\t{y:.5E}", ","),
    "Excel, spaces and commas": rows("{x} {y}", ","),
    "Excel, offset": ",,,\n,Lattice,,\n,y,x,\n" + rows(",{y},{x},"),
    "Excel, broken header": '"y\n(nm)","x\n(nm)"\n' + rows("{y},{x}"),
    "pandas": ",x,y\n" + rows("{n},{x},{y}"),
    "pandas, twice": ",Unnamed: 0,y,x\n" + rows("{n},{n},{y},{x}"),
    "pandas, no names": ",0,1\n" + rows("{n},{x},{y}"),
    "pandas, no names or index": "0,1\n" + CSV,
    "pandas, filtered": ",0,1\n" + rows("{n},{x},{y}").replace("\n5,", "\n9,"),
    "pandas, printed": "     y    x\n" + rows("{n}  {y}  {x}"),
    "pandas, printed without names": "     0    1\n" + rows("{n}  {x}  {y}"),
    "R": '"y" "x"\n' + rows('"{n}" {y} {x}', start=1),
    "R, no names": '"","V1","V2"\n' + rows('"{n}",{x},{y}', start=1),
    "savetxt": "# y x\n" + rows("{y:.18e},{x:.18e}"),
    "savetxt, described": "# run 1\n# columns: n, y, x\n" + rows("{n} {y} {x}"),
    "gnuplot": "# 1:y 2:x\n" + rows("{y} {x}\n"),
    "printed array": np.array2string(POINTS, precision=9),
    "repr": repr(POINTS),
    "JSON": str(POINTS.tolist()).replace(",", ",\n"),
    "list of scalars": str(list(map(tuple, POINTS))),
    "MATLAB": "Var1,Var2\n" + rows("{x},{y};"),
    "Mathematica": "(* a list *)\n{{1/4, -3/2}, {12.5`, 6.25*^-2}, {-3.75`16., \n"
    " 2}, {4., 15/2}, {1.25\\\n05*^3, -0.125}, {6.5, 3}}",
    "Mathematica, table": rows("{x}\t{y}").replace("0.25", "1/4"),
    "Mathematica, nested": rows('"{{{x}, {y}}}"'),
    "ImageJ": " ,Area,Mean,X,Y,XM,YM,BX,BY\n" + rows("{n},9,8.5,{x},{y},1.5,2.5,3,4"),
    "ImageJ, centres": " \tArea\tXM\tYM\tSlice\n" + rows("{n}\t9\t{x}\t{y}\t1"),
    "ImageJ, summarised": " ,Label,X,Y\n"
    + rows("{n},,{x},{y}", start=1)
    + "7,Mean,211.7,1.8\n8,SD,508.9,3.2\n9,Min,-3.75,-1.5\n10,Max,1250.5,7.5\n",
    "TrackMate": "LABEL,ID,POSITION_X,POSITION_Y,POSITION_Z\nLabel,Spot ID,X,Y,Z\n"
    ",,(micron),(micron),(micron)\n" + rows("ID{n},{n},{x},{y},0.0"),
    "Fortran": rows("{n:5d}{x:16.7E}{y:16.7E}").replace("E", "D"),
    "Fortran, touching": rows("{x:10.4f}{y:7.4f}"),
    "Fortran, long exponent": rows("{x} {y} 0.1000-10{n}"),
    "Origin": "y\tx\nnm\tnm\nfirst run\t\n" + rows("{y}\t{x}"),
    "Origin, no unit": "n\ty\tx\n-\tnm\tnm\n" + rows("{n}\t{y}\t{x}"),
    "error in another column": "x,y,w,v\n" + rows("{x},{y},#DIV/0!,1"),
    "Origin, short names": "A(Y)\tB(X)\n" + rows("{y}\t{x}"),
    "LAMMPS": "ITEM: TIMESTEP\n0\nITEM: BOX BOUNDS pp pp pp\n0 9\n0 9\n-1 1\n"
    "ITEM: ATOMS id type x y z\n" + rows("{n} 1 {x} {y} 0"),
    "xyz": "6\n\n" + rows("C {x} {y} 0.0"),
    "xyz, numeric comment": "6\n1.0 2.0 3.0 4.0\n" + rows("C{n}\t{x} {y} 1 0.{n}"),
    "xyz, no comment": "6\n" + rows("C {x} {y} 0.0"),
    "xyz, no count": rows("C {x} {y} 0.0"),
    "xyz, no z": "6\nflat\n" + rows("C {x} {y}"),
    "xyz, extended": '6\nLattice="9 0 0 0 9 0 0 0 9" Properties=species:S:1:Z:I:1:'
    'pos:R:3:forces:R:3 pbc="F F F"\n' + rows("C {n} {x} {y} 5 0.1 0.2 0.{n}"),
}


@pytest.mark.parametrize("name", SPELLINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
def test_spellings_give_the_clean_points(read, name, newline):
    points = read(SPELLINGS[name].replace("\n", newline))
    assert points.dtype == float
    assert points.tolist() == POINTS.tolist()


@pytest.mark.parametrize(
    "encoding",
    [
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "cp1252",
        "cp850",
        "mac-roman",
        "gbk",
    ],
)
def test_encodings(read, encoding):
    text = "Résumé à 20°\ny\tx\n" + rows("{y}\t{x}")
    assert read(text.encode(encoding)).tolist() == POINTS.tolist()


def test_xyz_with_atomic_numbers(read):
    text = "6\n\n" + rows("{odd} {x} {y} 0")
    assert read(text, "a.XYZ", element="all").tolist() == POINTS.tolist()
    assert read(rows("{x} {y} 0"), "cloud.xyz").tolist() == POINTS.tolist()


REFUSALS = {
    "": "no points",
    "x,y\n": "no points",
    "1.5\n2.5\n": "two numbers; line 1",
    rows("{x} nm,{y} nm"): "two numbers; line 1",
    CSV + "1.5,nan\n": "line 7 has 'nan'",
    CSV + "1.5,1e999\n": "line 7 has '1e999'",
    CSV + "1.5,\n": "line 7 has an empty cell",
    CSV + "1.5": "line 7 .* 1 column",
    CSV + "1.5,2.5,3.5\n": "line 7 .* 3 column",
    CSV + "abc,2.5\n": "line 7 has 'abc'",
    "about 1.5\t2.5\n" + rows("{x}\t{y}"): "line 1 has 'about 1.5'",
    CSV + "1_0,2.5\n": "line 7 has '1_0'",
    CSV + "#DIV/0!,2.5\n": "line 7 has '#DIV/0!'",
    CSV + "#####,2.5\n": "line 7 has '#####'",
    CSV + "second run\n" + CSV: "line 7 is 'second run'",
    CSV + "y,x\n" + CSV: "line 7 has 'y'",
    "#N/A,#N/A\n" + CSV: "line 1 has '#N/A'",
    "NaN,NaN\n" + CSV: "line 1 has 'NaN'",
    "O.25,1.5\n" + CSV: "line 1 has 'O.25'",
    "x,y\n,1.5\n" + CSV: "line 2 has an empty cell",
    "1.5\n" + PLAIN: "line 1 .* 1 column",
    "7\n" + PLAIN: "line 1",
    PLAIN + "******** 1.5\n": r"line 7 has '\*+'",
    PLAIN + "-- --\n" + PLAIN: "line 7",
    PLAIN + "Sqrt[3]/2 1\n": "line 7 has 'Sqrt",
    rows("{x};{y}", ",") + "01.05.2024;1,5\n": "line 7 has '01.05.2024'",
    rows("{x};{y}", ",") + "1,5x;2,5\n": "line 7 has '1,5x'",
    rows("{x} {y}", ",") + "1,5x 2,5\n": "line 7 has '1,5x'",
    rows("{x};{y}", ",") + "1.5;2\n": "line 7 has '1.5'.* decimal mark",
    "x\ty\tw\n" + rows("{x}\t{y}\t1") + "1.5\t\t1\n": "line 8 has an empty cell",
    "x y w\n" + rows("{x} {y} 1") + "1.5 1\n": "line 8 .* 2 column",
    "1,234\t2,345\n3,456\t987\n": "line 1 has '1,234', which is ambiguous",
    "1.234;987\n2.500;12\n": "line 1 has '1.234', which is ambiguous",
    "x,y\n" + rows("{x},{y}", ","): "line 1 names 2 columns, but line 2 has 4",
    rows("{x},{y}", ","): "line 1 has 4 columns",
    "0,1\n0.5,1.5\n2.5,0.25\n": "line 1 .* a point or a header",
    rows("{odd} {n} {x} {y}"): "line 1 has 4 columns .* ambiguous",
    rows("{x} {y} 0.{n}"): "z, varies: it is 0 on line 1 and 0.5 on line 6",
    "x,y,z\n" + rows("{x},{y},{n}"): "z, varies",
    "x,y,X\n" + rows("{x},{y},1"): "line 1 is ambiguous: 'x' and 'X'",
    "x1,y1,x2,y2\n" + rows("{x},{y},1,2"): "line 1 is ambiguous",
    "xs ys ix iy\n" + rows("{x} {y} {odd} {n}"): "line 1 names the columns",
    "x,z\n" + CSV: "line 1 names the columns",
    "x,height\n" + CSV: "line 1 names the columns",
    "r,theta\n" + CSV: "line 1 names the columns",
    "row,col\n" + CSV: "line 1 names the columns",
    "# first y then x\n" + PLAIN: "line 1 mentions y before x",
    "x (nm),y (µm)\n" + CSV: "line 1 mixes the units",
    "x\ty\nnm\tmm\n" + rows("{x}\t{y}"): "mixes the units",
    rows("{x} nm {y} nm") + "1.5 um 2.5 um\n": "mixes the units",
    "7\n\n" + rows("C {x} {y} 0"): "line 1 announces 7 atoms, but 6",
    2 * ("6\n\n" + rows("C {x} {y} 0")): "line 9 starts a second frame",
    "6\n\n" + rows("C {x} {y} {odd}"): "z, varies",
    "7\nstep 1 2 0\n" + rows("C {x} {y} 0"): "line 1 announces 7 atoms",
    "7\n\n" + rows("C {x} {y} 0") + "C 1.5": "line 9 has 2 values",
    "[[1.5, 2.5],\n [3.5, 1.5],\n ...,\n [0.5, 0.5]]": r"line 3 has '\.\.\.'",
    "{{1.5, 2.5},\n {3.5, 1.5},": "line 2 leaves a bracket open",
    "1 2\n3 \0\0\0 4\n5 6\n7 8\n": "line 2 holds binary data",
    "PK\x03\x04": "xlsx.* Save the points as CSV",
}


@pytest.mark.parametrize("text", REFUSALS, ids=list(REFUSALS.values()))
def test_damage_and_ambiguity_are_named(read, text):
    with pytest.raises(ValueError, match="points.txt: .*" + REFUSALS[text]):
        read(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x,y\n0,1\n0,2\n1,1\n", [(0, 1), (0, 2), (1, 1)]),
        ("x,y\n0,1\n1.0,2.5\n", [(0, 1), (1, 2.5)]),
        ("0 1\n0.5 2\n1 0.5\n", [(0, 1), (0.5, 2), (1, 0.5)]),
        ("0 5 0\n1 7 0\n2 4 0\n", [(0, 5), (1, 7), (2, 4)]),
        ("1,234;2,345\n3,456;7\n", [(1.234, 2.345), (3.456, 7)]),
        ("1,234\t2,345\n0,456\t7\n", [(1.234, 2.345), (0.456, 7)]),
        ("1,234\n2,345\n", [(1, 234), (2, 345)]),
        ("0.15-100 0.2+101\n1q0 2d0\n", [(0.15e-100, 0.2e101), (1, 2)]),
        ("1.5 2.5", [(1.5, 2.5)]),
    ],
)
def test_points_that_look_like_something_else(read, text, expected):
    assert np.array_equal(read(text), expected)


@pytest.mark.parametrize(
    ("text", "count", "message"),
    [
        ("0,1\n0,2\n1,1\n", 3, "line 1 .* a point or a header"),
        ("0,1\n3,0.5\n4,1.5\n", 3, "line 1 .* a point or a header"),
        (rows("p{n},{x},{y}") + "SD,1.5,2.5\n", 6, "line 7 .* taken for a summary"),
        (rows("p{n},{x},{y}").replace("p2", "#2"), 5, "line 3 is taken for a comment"),
    ],
)
def test_a_row_in_doubt_is_named(read, text, count, message):
    with pytest.warns(RuntimeWarning, match=message) as caught:
        assert len(read(text)) == count
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "text",
    [
        "6\n\n" + rows("C {x} 2.5 {y}"),
        "6\n\n" + rows("C 0 {x} {y}"),
        "z,y,x\n" + rows("{y},1,{x}"),
    ],
)
def test_the_advice_for_another_plane_gives_the_points(read, text):
    with pytest.raises(ValueError, match=r"[xy] is constant") as caught:
        read(text)
    columns = re.search(r"columns=\((\d), (\d)\)", str(caught.value)).groups()
    assert read(text, columns=list(map(int, columns))).tolist() == POINTS.tolist()


LONG = np.random.default_rng(0).uniform(-99, 99, (6000, 2)).round(4)


def long_rows(template):
    return [template.format(x=x, y=y, n=n) for n, (x, y) in enumerate(LONG.tolist())]


@pytest.mark.parametrize(
    ("head", "template", "foot"),
    [
        ("\ufeff", "{x},{y}\r", ""),
        ("6000 2\n", "{x:.4f} {y:.4f}", ""),
        ("Scan 3\nid;y;x\n", "{n};{y};{x}", "\n\n# end\nExported on Monday"),
        ("id,x,y\n", "{n},{x},{y}", "\nMean,{:.4f},{:.4f}".format(*LONG.mean(axis=0))),
    ],
)
def test_long_tables(read, head, template, foot):
    assert np.array_equal(read(head + "\n".join(long_rows(template)) + foot), LONG)


@pytest.mark.parametrize("place", [3, 3000, 5998])
@pytest.mark.parametrize("gap", ["", "# second run"])
def test_a_gap_in_a_long_table(read, place, gap):
    lines = long_rows("{x},{y}")
    lines.insert(place, gap)
    assert np.array_equal(read("\n".join(lines)), LONG)


@pytest.mark.parametrize("damage", ["1.5,nan", "1.5,", "1.5,2.5,3.5", "1_0,2"])
def test_damage_in_the_middle_of_a_long_table(read, damage):
    lines = long_rows("{x},{y}")
    lines[3000] = damage
    with pytest.raises(ValueError, match="line 3001 "):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("name", "head", "template", "scale"),
    [
        ("a.csv", "x,y", "{},{}", 1),
        ("a.txt", "Pixels", "{:.0f} {:.0f}", 10),
        ("a.xyz", "120000", "{} {} 0.0", 1),
    ],
)
def test_a_plain_table_takes_four_times_its_size_at_most(
    tmp_path, name, head, template, scale
):
    path, expected = tmp_path / name, LONG if scale == 1 else (scale * LONG).round()
    lines = [template.format(*point) for point in expected.tolist()]
    path.write_text("\n".join([head, *lines * 20]))
    tracemalloc.start()
    points = read_points(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(points, np.tile(expected, (20, 1)))
    assert peak < 4 * path.stat().st_size


def test_what_cannot_fit_is_refused(read, monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 5 * 10**7)
    with pytest.raises(MemoryError, match=r"points\.txt: Reading it needs"):
        read("a,1.5,2.5\n" * 10**5)


def test_options_settle_what_is_ambiguous(read):
    text = "1,234\t2,345\n3,456\t987\n"
    assert read(text, decimal=",").tolist() == [[1.234, 2.345], [3.456, 987]]
    assert read(text, decimal=".").tolist() == [[1234, 2345], [3456, 987]]
    text = "a,b,x,y,z\n" + rows("{y},{x},1,2,{n}")
    for columns in [("b", "a"), ("B", 0), (1, -5), np.array([1, 0])]:
        assert read(text, columns=columns).tolist() == POINTS.tolist()
    for columns in [("b", "c"), (0, 5), (0, "a"), (0, 1, 2)]:
        with pytest.raises(ValueError, match="columns"):
            read(text, columns=columns)
    for columns in ["xy", 1, (0.5, 1)]:
        with pytest.raises(TypeError, match="columns"):
            read(text, columns=columns)
    with pytest.raises(ValueError, match="decimal"):
        read(text, decimal=";")
    with pytest.raises(TypeError, match="path"):
        read_points(POINTS)
    with pytest.raises(FileNotFoundError):
        read_points("no such file.csv")


@pytest.mark.parametrize("seed", range(40))
def test_random_tables_read_exactly_and_damage_is_never_silent(read, seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(rng.integers(5, 300), 2)) * 10.0 ** rng.integers(-10, 7)
    delimiter, mark = rng.choice([",.", ";,", ";.", "\t,", "\t.", " .", " ,"])
    table = {"x": points[:, 0], "Y": points[:, 1], "id": np.arange(len(points))}
    table["weight"] = rng.random(len(points))
    order = rng.permutation(list(table))[:].tolist()
    cells = [[str(v).replace(".", mark) for v in table[name]] for name in order]
    lines = [order, *map(list, zip(*cells, strict=True))]
    assert np.array_equal(read("\n".join(map(delimiter.join, lines))), points)

    row = rng.choice([1, 3, len(points)])
    damage = rng.choice(["", "nan", "?", "n/a", "1.2.3", "oops", "#REF!"])
    lines[row][order.index(rng.choice(["x", "Y"]))] = damage
    with pytest.raises(ValueError, match=f"line {row + 1} "):
        read("\n".join(map(delimiter.join, lines)))


def test_what_numpy_saves(tmp_path):
    flat = np.column_stack([POINTS, np.full(6, 2.0)])
    records = np.rec.fromarrays([list("abcdef"), *POINTS.T[::-1]], names="name,Y,X")
    arrays = [POINTS, POINTS.T, flat, flat.T, POINTS.astype(">f4"), records]
    for array in [*arrays, np.asfortranarray(POINTS), POINTS.reshape(6, 1, 2)]:
        np.save(tmp_path / "a.npy", array)
        assert read_points(str(tmp_path / "a.npy")).tolist() == POINTS.tolist()
    for name in ["a.txt", "a.gz", "a.bz2", "a.xz"]:
        np.savetxt(tmp_path / name, POINTS[:, ::-1], header="y,x", footer="end")
        assert read_points(tmp_path / name).tolist() == POINTS.tolist()


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.arange(4.0), r"shape \(4,\)"),
        (np.zeros((0, 2)), r"shape \(0, 2\)"),
        (POINTS * 1j, "complex"),
        (np.column_stack([POINTS, POINTS[:, 0]]), "z, varies"),
        (np.vstack([POINTS, (np.nan, 1)]), "row 6 .* not finite"),
    ],
)
def test_wrong_arrays(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=message):
        read_points(tmp_path / "a.npy")


def test_truncated_binary_files(read, tmp_path):
    np.save(tmp_path / "a.npy", POINTS)
    whole = (tmp_path / "a.npy").read_bytes()
    for content in (whole[:-5], whole[:30], gzip.compress(CSV.encode())[:-9]):
        with pytest.raises(ValueError, match="damaged"):
            read(content)


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(read, tmp_path):
    witness = Touches(tmp_path / "unpickled")
    np.save(tmp_path / "a.npy", np.array([witness]), allow_pickle=True)
    for content in ((tmp_path / "a.npy").read_bytes(), pickle.dumps(witness)):
        with pytest.raises(ValueError, match="pickle"):
            read(content, "b.npy")
    assert not witness.path.exists()


def test_the_authors_lattice():
    path = Path(__file__).parents[2] / "shared" / "data" / "sahlberg_L40.csv"
    if not path.exists():
        pytest.skip("the authors' lattice is not on this machine")
    expected = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(2, 3))
    assert np.array_equal(read_points(path), expected)
