"""Matplotlib pictures of lattices, per-site maps, curves and sweeps.

Every function draws on ``ax=``, or else on a new figure, and returns the axes;
`wave_packet` returns its animation. None shows or saves anything, or changes
Matplotlib's settings. ``unit=`` names the model's unit of length or energy in the
labels, and rescales nothing.
"""

from ._curves import dos, edge_profile, plateaus
from ._dispersion import spectral_function
from ._localizer import localizer
from ._maps import ldos, marker, site_map, wave_packet
from ._network import currents, lattice
from ._structure import pair_distribution, pair_map, structure_factor
from ._sweeps import landau_fan, phase_diagram, quantum_oscillations

__all__ = [
    "currents",
    "dos",
    "edge_profile",
    "landau_fan",
    "lattice",
    "ldos",
    "localizer",
    "marker",
    "pair_distribution",
    "pair_map",
    "phase_diagram",
    "plateaus",
    "quantum_oscillations",
    "site_map",
    "spectral_function",
    "structure_factor",
    "wave_packet",
]
