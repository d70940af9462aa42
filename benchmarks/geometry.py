"""The cost of a sample's cells and edges, and our triangulation against SciPy's."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

import kwant_paracrystal as kp
from kwant_paracrystal._sample.outline.mesh import triangulate

from .common import Row, agree, versus


def _cpu(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def triangulation(sides: tuple[int, ...] = (100, 1000)) -> Iterator[Row]:
    triangulate(np.random.default_rng(0).random((20, 2)))  # loads the compiled code
    for side in sides:
        points = kp.Paracrystal(side, 0.2, rng=1).coordinates.reshape(-1, 2)
        ours, mesh = _cpu(partial(triangulate, points))
        framed = mesh.points.view(float).reshape(-1, 2)
        theirs, qhull = _cpu(partial(Delaunay, framed))
        check = agree(len(mesh.triangles), len(qhull.simplices), 1e-4)
        work = f"triangulation of {side**2:,} sites, against SciPy"
        yield versus(work, ours, theirs, f"the numbers of triangles {check}")


def body(side: int = 100) -> Iterator[Row]:
    for size in (8, side):  # the first loads the compiled code
        sample = kp.hofstadter_sample(kp.Paracrystal((size,) * 3, 0.2, rng=1), 0.1)
        surface = _cpu(partial(kp.edge_distance, sample))[0]
        areas = _cpu(partial(getattr, sample, "areas"))[0]
    yield Row(f"surface and volumes of {side}³ sites", "CPU time", surface, " s")
    yield Row(f"areas of {side}³ sites, seen along z", "CPU time", areas, " s")
