"""Quantum Hall physics on lattices with no long-range order, for Kwant.

`kpm` is a faster drop-in for `kwant.kpm`, and `plot` draws the results.
"""

import importlib
from types import ModuleType

from . import kpm
from ._ensembles import average, sweep
from ._geometry.pairs import pair_distribution, pair_map
from ._geometry.paracrystal import Paracrystal
from ._geometry.point_files import read_points
from ._geometry.pointset import PointSet
from ._geometry.structure import correlation_length, structure_factor
from ._model.hofstadter import hofstadter, hofstadter_sample
from ._model.leads import attach_leads
from ._model.peierls import peierls
from ._observables.edges.channels import edge_channels
from ._observables.edges.edge_states import edge_states
from ._observables.edges.profile import edge_profile
from ._observables.spectrum.dos import dos
from ._observables.spectrum.ldos import ldos
from ._observables.spectrum.magnetization import magnetization
from ._observables.spectrum.spectral_function import spectral_function
from ._observables.topology.bott import bott_index
from ._observables.topology.chern_map import chern_map
from ._observables.topology.chern_number import chern_number
from ._observables.topology.localizer import spectral_localizer
from ._observables.topology.marker import ChernMarker
from ._observables.topology.spin_chern import spin_chern_number
from ._observables.topology.streda import streda
from ._observables.transport.conductivity import conductivity
from ._observables.transport.currents import bond_currents
from ._observables.transport.dynamics import edge_packet, evolve
from ._observables.transport.localization import localization_length
from ._sample import Sample, bulk, edge_distance
from ._support.estimate import Estimate
from ._version import __version__ as __version__

__all__ = [
    "ChernMarker",
    "Estimate",
    "Paracrystal",
    "PointSet",
    "Sample",
    "attach_leads",
    "average",
    "bond_currents",
    "bott_index",
    "bulk",
    "chern_map",
    "chern_number",
    "conductivity",
    "correlation_length",
    "dos",
    "edge_channels",
    "edge_distance",
    "edge_packet",
    "edge_profile",
    "edge_states",
    "evolve",
    "hofstadter",
    "hofstadter_sample",
    "kpm",
    "ldos",
    "localization_length",
    "magnetization",
    "pair_distribution",
    "pair_map",
    "peierls",
    "plot",
    "read_points",
    "spectral_function",
    "spectral_localizer",
    "spin_chern_number",
    "streda",
    "structure_factor",
    "sweep",
]


def __getattr__(name: str) -> ModuleType:
    if name == "plot":  # Matplotlib is slow to import
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
