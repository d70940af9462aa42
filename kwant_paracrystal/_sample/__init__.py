"""Evaluated and validated systems: matrix, positions, orbitals, areas, `where`."""

from .._support.points import neighbour_distance
from .layers import region_cells
from .layout import Layout
from .memory import kept
from .operators import commutator, hoppings, matrix_commutator, orbital_sites
from .outline import Outline
from .sample import Sample, System, as_sample, bulk, edge_distance, layout_of
from .sublattices import sublattice
from .validation import crosses_seam, hermitian_csr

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
