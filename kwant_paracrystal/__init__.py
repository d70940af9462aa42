"""Quantum Hall physics on lattices with no long-range order, for Kwant."""

import importlib
from typing import Any

from ._version import __version__ as __version__

_HOMES = {
    "_support.estimate": "Estimate",
    "_geometry.paracrystal": "Paracrystal",
    "_geometry.pointset": "PointSet",
    "_geometry.reading": "read_points",
    "_geometry.pairs": "pair_distribution pair_map",
    "_geometry.structure": "structure_factor correlation_length",
    "_model.peierls": "peierls",
    "_model.hofstadter": "hofstadter hofstadter_sample",
    "_model.leads": "attach_leads",
    "_sample": "Sample bulk edge_distance",
    "_observables.dos": "dos",
    "_observables.conductivity": "conductivity",
    "_observables.marker": "ChernMarker",
    "_observables.chern_number": "chern_number",
    "_observables.chern_map": "chern_map",
    "_observables.ldos": "ldos",
    "_observables.edge_states": "edge_states",
    "_observables.currents": "bond_currents",
    "_observables.channels": "edge_channels",
    "_observables.dynamics": "evolve edge_packet",
    "_observables.profile": "edge_profile",
    "_observables.streda": "streda",
    "_ensembles": "sweep average",
}


def __getattr__(name: str) -> Any:
    if name in ("kpm", "plot"):
        return importlib.import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(name)
