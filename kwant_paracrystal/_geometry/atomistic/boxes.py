"""The cells in the headers of XYZ files and LAMMPS dumps, as ASE reads them."""

import re

import numpy as np


def xyz_periods(comment: str) -> np.ndarray:
    """Return the periodic vectors that the comment of an extended XYZ file gives."""
    if not re.search(r"\blattice\s*=", comment, re.IGNORECASE):
        return np.zeros((0, 3))
    from ase.io.extxyz import key_val_str_to_dict

    try:
        keys = {k.lower(): value for k, value in key_val_str_to_dict(comment).items()}
        cell = np.asarray(keys["lattice"], float).reshape(3, 3, order="F").T
        return cell[np.broadcast_to(keys.get("pbc", True), 3).astype(bool)]
    except (ValueError, KeyError):
        raise ValueError(
            f"its cell is damaged: {comment[:120]!r}. Lattice takes nine numbers, "
            f"and pbc three of T and F."
        ) from None


def dump_box(box: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cell, its origin and its periodic vectors, from the lines of a box."""
    from ase.io.lammpsrun import construct_cell

    try:
        form = r"^ITEM: BOX BOUNDS(?: xy xz yz|( abc origin))?((?: [pfsm]{2}){3})?$"
        ((is_general, flags),) = re.findall(form, " ".join(box[0].split()))
        bounds = np.array([line.split() for line in box[1:]], float).reshape(3, -1)
        if is_general:
            cell, origin = bounds[:, :3], bounds[:, 3]
        else:
            tilts = bounds[:, 2:].sum(axis=1)  # zero if there are none
            cell, origin = construct_cell(bounds[:, :2].ravel(), tilts)
    except (ValueError, IndexError):
        raise ValueError(
            "its ITEM: BOX BOUNDS is missing or damaged. Check that the file is "
            "complete."
        ) from None
    return cell, origin, cell[[i for i, f in enumerate(flags.split()) if f == "pp"]]
