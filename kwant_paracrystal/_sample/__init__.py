"""Evaluated and validated systems: matrix, positions, orbitals, areas, `where`."""

from .._support.points import neighbour_distance
from .layers import region_cells
from .layout import Layout
from .matrix import hermitian_csr
from .memory import kept
from .operators import commutator, hoppings, matrix_commutator, orbital_sites
from .outline import Outline
from .regions import bulk, edge_distance
from .sample import Sample, System, as_sample, layout_of
from .seams import crosses_seam
from .sublattices import sublattice

__all__ = [
    "Layout",
    "Outline",
    "Sample",
    "System",
    "as_sample",
    "bulk",
    "commutator",
    "crosses_seam",
    "edge_distance",
    "hermitian_csr",
    "hoppings",
    "kept",
    "layout_of",
    "matrix_commutator",
    "neighbour_distance",
    "orbital_sites",
    "region_cells",
    "sublattice",
]
