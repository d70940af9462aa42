"""The formats that ASE reads for us: telling them apart, and checking what it gives."""

import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..reading.table import PointTable
from ..reading.text import require_room, text_of
from .frames import frame_index, is_xyz

if TYPE_CHECKING:
    from ase import Atoms

_NUMBER = r"[ \t]*[-+]?[\d.]+(?:[eEdD][-+]?\d+)?(?=\s)"
_REST = r"[^\n]*\n"
_POSCAR_HEAD = (
    rf"\A{_REST}{_NUMBER}{_REST}(?:(?:{_NUMBER}){{3}}{_REST}){{3}}"
    rf"(?:[ \t]*[A-Za-z]{_REST})?[ \t]*\d{_REST}(?:[ \t]*[Ss]{_REST})?"
)


def _siesta(cell: int, atom: int) -> str:
    """Return the pattern of three rows of the cell, a count, and an atom."""
    return (
        rf"\A(?:(?:{_NUMBER}){{{cell}}} *\n){{3}} *\d+ *\n(?:{_NUMBER}){{{atom}}} *\n"
    )


# ASE's name of each format, and how its text is known. The first that fits wins.
_SIGNATURES = {
    "lammps-dump-text": r"^ *ITEM: (?:TIMESTEP|NUMBER OF ATOMS)\s*$|^[# ]*ITEM: ATOMS",
    "lammps-data": r"^[ \t]*\d+[ \t]+atom types\b[\s\S]*?\b(?:xlo[ \t]+xhi|avec)\b",
    "cif": r"^[ \t]*_(?:atom_site_|cell_length_a)",
    "vasp-xdatcar": rf"{_POSCAR_HEAD} *Direct configuration=",
    "vasp": rf"{_POSCAR_HEAD}[ \t]*[DdCcKk][A-Za-z]*(?:[ \t]+[^-+.\d\s]{_REST}|\s*\n)",
    "siesta-xv": _siesta(6, 8),
    "struct_out": _siesta(3, 5),
    "fdf": r"(?i:^[ \t]*%block[ \t]+Atomic[-_.]?Coordinates)",
    "proteindatabank": r"^(?:ATOM  |HETATM)[ \d]{4}\d .{18}(?:[ \d-]{4}\.\d{3}){3}",
    "xsf": r"^[ \t]*PRIMCOORD\b",
    "aims": rf"^[ \t]*(?:lattice_vector|atom_frac)(?:{_NUMBER}){{3}}",
    "json": r'\A\s*\{\s*"\d+":\s*\{[\s\S]*"(?:cell|numbers|positions)":',
    "extxyz": rf"\A\s*\d+[ \t]*\n[\s\S]*^VEC1(?:{_NUMBER}){{3}}",
}
# The same by the file's name. ASE's own guess is not used: it
# would also open databases, and takes .dat and .out for the output of some program.
_NAMES = {
    "vasp": r"POSCAR|CONTCAR|\.(?:vasp|poscar)$",
    "vasp-out": "OUTCAR",
    "vasp-xml": r"vasp.*\.xml$",
    "cif": r"\.cif$",
    "proteindatabank": r"\.pdb$",
    "traj": r"\.traj$",
    "gromacs": r"\.gro$",
    "castep-cell": r"\.cell$",
    "espresso-in": r"\.pwi$",
    "espresso-out": r"\.pwo$",
    "dlp4": r"^(?:CONFIG|REVCON)$",
    "turbomole": "^coord$",
    "v-sim": r"\.ascii$",
    "dmol-car": r"\.car$",
    "gaussian-in": r"\.(?:com|gjf)$",
    **{
        name: rf"\.{name}$"
        for name in ("cfg", "cube", "gen", "magres", "mol", "res", "sdf", "xsf")
    },
}
# The lines of the atoms, in formats of which ASE does not check the announced count.
_ATOM_LINES = {
    "vasp": rf"{_POSCAR_HEAD}{_REST}(?P<atoms>(?:(?:{_NUMBER}){{3}}{_REST})*)",
    "lammps-data": rf"^[ \t]*Atoms\b{_REST}\s*\n(?P<atoms>(?:[ \t]*\d{_REST})*)",
    "struct_out": rf"\A(?:{_REST}){{4}}(?P<atoms>[\s\S]*)",
    "gromacs": rf"\A{_REST}(?P<count>.*)\n(?P<atoms>[\s\S]*^.{{10}} *[A-Za-z].*\n)",
}
# ASE gets these as text, so in any encoding. The others it opens itself.
_AS_TEXT = {*_SIGNATURES, *_ATOM_LINES} - {"aims", "json"}


class UnreadableError(ValueError):
    """ASE finds no atoms in a file: it is damaged, or of another format."""


def format_by_content(content: bytes, file: Path) -> str | None:
    """Return ASE's name of the format, if the start of the text tells it."""
    end = 2**16 + content.find(b"\n", 2**12) // 4 * 4  # the second line may be long
    try:
        start = text_of(content[:end]) + "\n"
    except ValueError:  # no text
        return None
    fits = (name for name, form in _SIGNATURES.items() if re.search(form, start, re.M))
    return next(fits, "xyz" if is_xyz(start, file) else None)


def format_by_name(file: Path) -> str | None:
    """Return ASE's name of the format, if the name of the file tells it."""
    name = re.sub(r"\.(gz|bz2|xz)$", "", file.name)
    return next((kind for kind, form in _NAMES.items() if re.search(form, name)), None)


def ase_table(file: Path, content: bytes, kind: str, frame: int | None) -> PointTable:
    """Return a frame of a file in ASE's format `kind`."""
    if kind == "fdf":
        raise ValueError(
            "it is a SIESTA input (fdf), which ASE does not read. Give the .XV, "
            ".STRUCT_OUT or .xyz file that SIESTA writes."
        )
    require_room(20 * len(content))
    try:
        text = text_of(content).rstrip() + "\n" if kind in _AS_TEXT else ""
        images = [atoms for atoms in _images(file, text, kind) if len(atoms)]
        if not images:
            raise ValueError("no atoms")
    except MemoryError:
        raise
    except Exception as error:  # ASE raises many kinds
        raise UnreadableError(
            f"ASE cannot read it as {kind!r} ({error!r}). Check that the file is "
            f"complete. If it needs options, read it with ase.io.read, and pass the "
            f"result to PointSet.from_atoms."
        ) from None
    atoms = images[frame_index(len(images), frame, f"{kind} file")]
    if kind in _ATOM_LINES and (block := re.search(_ATOM_LINES[kind], text, re.M)):
        announced = int(block.groupdict().get("count", len(atoms)))
        if announced != (found := block["atoms"].count("\n")):
            raise ValueError(
                f"it announces {announced} atoms, but {found} lines of them follow. "
                f"Check that the file is complete."
            )
    table = table_of(atoms)
    if kind == "lammps-data" and not re.search("Masses|Atom Type Labels", text):
        del table.columns[3], table.names[3]  # ASE would call type 1 hydrogen
    return table


def _images(file: Path, text: str, kind: str) -> list["Atoms"]:
    import ase.io

    # With parallel=True, ASE would wait for all the ranks of an MPI job to read too.
    options: dict[str, Any] = {"parallel": False, "do_not_split_by_at_sign": True}
    stream: Any = io.StringIO(text) if text else str(file)
    if kind == "lammps-data":
        options |= {"sort_by_id": False, "read_image_flags": False}
    elif kind == "castep-cell":  # or else ASE would look for CASTEP, and run it
        options["calculator_args"] = {"keyword_tolerance": 3}
    elif kind == "cif":
        if "_cell_angle" not in text:  # ASE would take there to be no cell
            right = "".join(f"_cell_angle_{a} 90\n" for a in ("alpha", "beta", "gamma"))
            text = re.sub(r"(?m)^(?=[ \t]*_cell_length_a)", right, text)
        stream = io.BytesIO(text.encode("latin-1", "replace"))
    return list(ase.io.iread(stream, ":", kind, **options))


def table_of(atoms: "Atoms") -> PointTable:
    """Return the table of ASE's `atoms`."""
    types = np.asarray(atoms.arrays.get("type", atoms.numbers)).astype(str).tolist()
    return PointTable(
        [*atoms.positions.T, atoms.get_chemical_symbols(), types],
        names=[*"xyz", "element", "type"],
        periods=lambda: atoms.cell.array[atoms.pbc],
    )
