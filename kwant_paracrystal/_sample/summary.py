"""What a notebook shows of a Sample."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._support.notebook import summary_table
from .layout import Layout


def table(matrix: sp.csr_matrix, layout: Layout, params: Mapping[str, Any]) -> str:
    """Return an HTML table of what a sample holds. It builds no outline."""
    kind = "complex" if matrix.dtype.kind == "c" else "real"
    counts = " or ".join(map(str, np.unique(layout.norbs)))
    extent = " × ".join(f"{side:.4g}" for side in np.ptp(layout.positions, axis=0))
    rows = {
        "geometry": _geometry(layout),
        "sites": f"{len(layout.positions):,}, spanning {extent}",
        "orbitals": f"{matrix.shape[0]:,} ({counts} per site)",
        "bonds": f"{len(layout.bonds):,}",
        "Hamiltonian": f"{kind}, with {matrix.nnz:,} entries",
        "periods": ", ".join(map(_vector, layout.periods)),
        "params": ", ".join(f"{name} = {value}" for name, value in params.items()),
        "hole_size": "" if layout.hole_size is None else f"{layout.hole_size:g}",
        "areas": "" if layout.given_areas is None else "given",
    }
    return summary_table("Sample", rows)


def _geometry(layout: Layout) -> str:
    count = len(layout.periods)
    if layout.dimension == 1:
        return ("open chain", "ring")[count]
    if layout.dimension == 3 and not layout.is_film:
        return ("open 3D body", "periodic wire", "periodic slab", "3D torus")[count]
    shape = ("open sheet", "cylinder", "torus")[count]
    return f"{shape}, a film in the {layout.plane} plane" if layout.is_film else shape


def _vector(numbers: Iterable[float]) -> str:
    return "(" + ", ".join(f"{number:.6g}" for number in numbers) + ")"
