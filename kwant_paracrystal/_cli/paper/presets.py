"""The sizes of the runs, and what all take from the paper."""

from typing import NamedTuple

EPSILONS = (0.0, 0.1, 0.2)


class Workload(NamedTuple):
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
        fewer = round(self.lattices * epsilon / EPSILONS[-1])
        return min(self.lattices, max(2, fewer))


class Preset(NamedTuple):
    """The work behind each panel."""

    name: str
    #: g(r) of Fig. 1: the size, and the number of batches of lattices.
    structure: tuple[int, int]
    dos_tenth: Workload
    edge: Workload
    #: A column of a phase diagram at phi = 1/20, from which the others are scaled.
    phases: Workload
    #: The size in weak fields, and the moments near the boundaries of phases.
    weak_field_size: int
    most_moments: int
    #: The fields of a phase diagram, each a whole flux through its torus.
    fluxes: tuple[float, ...]
    num_energies: int
    fan: Workload
    dos_twentieth: Workload
    curves: Workload
    #: How often the step in energy is halved at the ends of Fig. 4's plateaus.
    bisections: int
    hall: Workload
    maps: Workload
    #: Whether `phases` and `curves` are means over sites of open lattices, not tori.
    per_site: bool = False


def _fluxes(*ranges: range) -> tuple[float, ...]:
    return tuple(quanta / 400 for each in ranges for quanta in each)


SMALL = Preset(
    name="small",
    structure=(120, 4),
    dos_tenth=Workload(size=150, lattices=2, moments=512, probes=16),
    edge=Workload(size=70, lattices=1, moments=384, probes=256),
    phases=Workload(size=30, lattices=1, moments=256, probes=32),
    weak_field_size=40,
    most_moments=256,
    fluxes=_fluxes(range(4, 61, 4)),
    num_energies=41,
    fan=Workload(size=40, lattices=2, moments=512, probes=32),
    dos_twentieth=Workload(size=200, lattices=2, moments=512, probes=8),
    curves=Workload(size=30, lattices=1, moments=384, probes=40),
    bisections=0,
    hall=Workload(size=30, lattices=2, moments=384, probes=24),
    maps=Workload(size=40, lattices=10, moments=256, probes=100),
)

FULL = Preset(
    name="full",
    structure=(300, 8),
    dos_tenth=Workload(size=300, lattices=4, moments=1024, probes=16),
    edge=Workload(size=100, lattices=1, moments=512, probes=1024),
    phases=Workload(size=40, lattices=1, moments=256, probes=32),
    weak_field_size=60,
    most_moments=512,
    # Finer where the upper phases are steep and thin.
    fluxes=_fluxes(range(4, 8, 2), range(8, 30), range(30, 61, 2)),
    num_energies=81,
    fan=Workload(size=60, lattices=4, moments=1024, probes=32),
    dos_twentieth=Workload(size=500, lattices=2, moments=1024, probes=8),
    curves=Workload(size=40, lattices=3, moments=768, probes=32),
    bisections=1,
    hall=Workload(size=40, lattices=3, moments=768, probes=24),
    maps=Workload(size=70, lattices=10, moments=256, probes=100),
)

PROTOCOL = FULL._replace(
    name="protocol",
    phases=Workload(size=70, lattices=200, moments=70**2 // 3, probes=100),
    curves=Workload(size=200, lattices=20, moments=200**2 // 3, probes=150),
    bisections=0,
    per_site=True,
)
