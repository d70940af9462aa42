"""How these pickles were made, with the package of commit 1194e32. Never rerun it."""

import pickle
from pathlib import Path

import kwant
import numpy as np

import kwant_paracrystal as kp

grown = kp.Paracrystal((5, 6), 0.1, rng=1, name="grown")
jittered = kp.Paracrystal.jittered(4, 0.2, rng=2, displacement="radial", norbs=2)
given = kp.Paracrystal.from_coordinates(3 * grown.coordinates)
points = kp.PointSet(np.random.RandomState(3).uniform(0, 4, (20, 2)))
honeycomb, flake = kwant.lattice.honeycomb(norbs=1), kwant.Builder()
flake[honeycomb.shape(lambda pos: np.hypot(*pos) < 2, (0, 0))] = 0.5
flake[honeycomb.neighbors()] = kp.peierls(-1)
builders = {
    "grown": kp.hofstadter(grown),
    "jittered": kp.hofstadter(jittered, t=[[1, 2j], [0, -1]], gauge="landau"),
    "points": kp.hofstadter(points, t=np.exp, bonds=points.neighbors(nearest=3)),
    "flake": flake,
    "leads": kp.attach_leads(kp.hofstadter(grown, t=np.cos), ("left", "top")),
}
systems = {name: builder.finalized() for name, builder in builders.items()}
content = {
    "lattices": dict(grown=grown, jittered=jittered, given=given, points=points),
    "bonds": points.neighbors(cutoff=1.5),
    "builders": builders,
    "systems": systems,
}
params = dict(phi=0.1)
expected = {k: syst.hamiltonian_submatrix(params=params) for k, syst in systems.items()}
expected["transmission"] = kwant.smatrix(
    systems["leads"], -0.7, params=params
).transmission(1, 0)
Path(__file__).with_name("models.pickle").write_bytes(pickle.dumps(content, 4))
np.savez_compressed(Path(__file__).with_name("expected.npz"), **expected)
