"""The cost of lattices, their matrices and their structure."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import kwant_paracrystal as kp

from .common import Row, agree, timed, versus


def lattices(side: int = 1000) -> Iterator[Row]:
    edge = round(side ** (2 / 3))
    for periodic in (False, True):
        small = kp.Paracrystal(10, 0.2, periodic=periodic, rng=1)
        kp.pair_map(small), kp.structure_factor(small)  # loads the compiled code
        for size in ((side,) * 2, (edge,) * 3):
            kind = f"{' × '.join(map(str, size))} sites, {periodic=}"
            start = time.process_time()
            lat = kp.Paracrystal(size, 0.2, periodic=periodic, rng=1)
            yield Row(f"Paracrystal: {kind}", "CPU", time.process_time() - start, " s")
            calls = [partial(kp.hofstadter_sample, phi=lat.nearest_flux(0.1))]
            calls += map(partial, (kp.pair_distribution, kp.structure_factor))
            for call in calls:
                start = time.process_time()
                call(lat)
                seconds = time.process_time() - start
                yield Row(f"{call.func.__name__}: {kind}", "CPU", seconds, " s")

    lat = kp.Paracrystal(max(10, side // 10), 0.2, rng=1)
    ours, (qx, qy, s) = timed(partial(kp.structure_factor, lat))
    x, y = lat.coordinates.reshape(-1, 2).T
    theirs, sums = timed(
        lambda: np.exp(-1j * np.outer(qx, x)) @ np.exp(-1j * np.outer(y, qy))
    )
    work = f"structure_factor of {len(x):,} sites, against the direct sum"
    yield versus(work, ours, theirs, agree(s, abs(sums) ** 2 / len(x), 1e-8))
