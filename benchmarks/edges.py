"""The edge tools against the last release, and the table of docs/edges.md.

Print that with ``python -m benchmarks.edges``.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

import kwant_paracrystal as kp

from . import released
from .common import Row, agree, in_turns, paracrystal, versus

ROUTES = (kp.edge_channels, kp.streda)


def counts(size: int = 100) -> Iterator[Row]:
    sample = paracrystal(size)
    twin = released.twin(sample)
    cases = {"one gap": [-3.0], "100 energies": np.linspace(-3.9, 0, 100)}
    for route in ROUTES:
        old = getattr(released.package(), route.__name__)
        check = agree(route(sample, -3.0).value, old(twin, -3.0).value, 0.02)
        for name, energies in cases.items():
            calls = partial(route, sample, energies), partial(old, twin, energies)
            work = f"{route.__name__}, {name}, L = {size}: the last release"
            yield versus(work, *in_turns(calls, 1), check)


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def noise(size: int = 40) -> None:
    """Print the noise of `ldos` and `bond_currents`, from two seeds."""
    sample = paracrystal(size)
    maps = {
        "`ldos` at −1.9, in a gap": partial(kp.ldos, sample, -1.9),
        "`ldos` at −2.4, in a band": partial(kp.ldos, sample, -2.4),
        "`bond_currents` from −3.1 to −2.8, in a gap": partial(
            kp.bond_currents, sample, (-3.1, -2.8)
        ),
        "`bond_currents` from −2.5 to −2.2, in a band": partial(
            kp.bond_currents, sample, (-2.5, -2.2)
        ),
    }
    for name, call in maps.items():
        first, second = (call(rng=k, num_vectors=256, num_moments=256) for k in (0, 1))
        scatter = abs(first - second) / np.sqrt(2) / abs(first).max()
        _row(
            name,
            *(
                f"{100 * x:.2g} %"
                for x in (np.sqrt((scatter**2).mean()), scatter.max())
            ),
        )


if __name__ == "__main__":
    noise()
