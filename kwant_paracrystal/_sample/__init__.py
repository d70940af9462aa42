"""Evaluated and validated systems: matrix, positions, orbitals, areas, `where`."""

from .layers import region_cells
from .layout import Layout
from .memory import kept
from .operators import commutator, hoppings, matrix_commutator, orbital_sites
from .sample import Sample, System, as_sample, bulk, edge_distance, layout_of
from .sublattices import sublattice
from .validation import crosses_seam, hermitian_csr

__all__ = [
    "Layout",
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
    "orbital_sites",
    "region_cells",
    "sublattice",
]
