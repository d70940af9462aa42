"""A faster `kwant.kpm`: the same arguments and seed give the same numbers.

Write ``from kwant_paracrystal import kpm`` in place of ``from kwant import kpm``.
`SpectralDensity`, `Correlator` and `conductivity` run on compiled loops, and the
other names are Kwant's own.
"""

from kwant.kpm import (
    SAMPLING,
    LocalVectors,
    RandomVectors,
    fermi_distribution,
    jackson_kernel,
    lorentz_kernel,
)

from ._correlator import Correlator, conductivity
from ._density import SpectralDensity

__all__ = [
    "SAMPLING",
    "Correlator",
    "LocalVectors",
    "RandomVectors",
    "SpectralDensity",
    "conductivity",
    "fermi_distribution",
    "jackson_kernel",
    "lorentz_kernel",
]
