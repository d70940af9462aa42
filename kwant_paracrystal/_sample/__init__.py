"""Evaluated and validated systems: matrix, positions, orbitals, areas, `where`."""

from .geometry import Geometry
from .matrix import hermitian_csr
from .outline import Outline
from .regions import bulk, edge_distance
from .sample import Sample, as_sample, geometry_of

__all__ = [
    "Geometry",
    "Outline",
    "Sample",
    "as_sample",
    "bulk",
    "edge_distance",
    "geometry_of",
    "hermitian_csr",
]
