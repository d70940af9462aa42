"""The sizes of the two runs, and what both take from the paper."""

from typing import NamedTuple

EPSILONS = (0.0, 0.1, 0.2)


class Ensemble(NamedTuple):
    """How much work goes into one average."""

    size: int
    #: At the largest ε. See `count`.
    lattices: int
    moments: int
    #: For each lattice: random vectors, or the marker's random bulk sites.
    probes: int

    def count(self, epsilon: float) -> int:
        """Return the lattices to use: fewer at a small ε, where they differ less.

        All crystals are alike, but a standard error needs two sets of probes.
        """
        return max(2, round(self.lattices * epsilon / EPSILONS[-1]))


class Preset(NamedTuple):
    """The work behind each panel."""

    name: str
    #: g(r) of Fig. 1: the size, and the number of batches of lattices.
    structure: tuple[int, int]
    dos_tenth: Ensemble
    edge: Ensemble
    phases: Ensemble
    #: The number of values of phi and of energy in a phase diagram.
    grid: tuple[int, int]
    dos_twentieth: Ensemble
    curves: Ensemble
    hall: Ensemble
    maps: Ensemble


SMALL = Preset(
    name="small",
    structure=(200, 4),
    dos_tenth=Ensemble(size=150, lattices=4, moments=512, probes=16),
    edge=Ensemble(size=100, lattices=1, moments=512, probes=512),
    phases=Ensemble(size=50, lattices=10, moments=384, probes=8),
    grid=(15, 41),
    dos_twentieth=Ensemble(size=200, lattices=4, moments=512, probes=16),
    curves=Ensemble(size=70, lattices=10, moments=768, probes=8),
    hall=Ensemble(size=70, lattices=6, moments=384, probes=32),
    maps=Ensemble(size=40, lattices=10, moments=384, probes=100),
)

FULL = Preset(
    name="full",
    structure=(300, 16),
    dos_tenth=Ensemble(size=300, lattices=16, moments=1024, probes=64),
    edge=Ensemble(size=100, lattices=1, moments=512, probes=2048),
    phases=Ensemble(size=70, lattices=16, moments=512, probes=8),
    grid=(29, 81),
    dos_twentieth=Ensemble(size=500, lattices=8, moments=1024, probes=32),
    curves=Ensemble(size=200, lattices=12, moments=1024, probes=8),
    hall=Ensemble(size=200, lattices=6, moments=512, probes=32),
    maps=Ensemble(size=70, lattices=10, moments=512, probes=100),
)
