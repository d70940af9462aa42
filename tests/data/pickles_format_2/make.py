"""How these pickles were made, with the package of commit 8bbf96f. Never rerun it."""

import pickle
from pathlib import Path

import kwant
import numpy as np

import kwant_paracrystal as kp

grown = kp.Paracrystal((5, 6), 0.1, rng=1, name="grown")
jittered = kp.Paracrystal.jittered(4, 0.2, rng=2, displacement="radial", norbs=2)
given = kp.Paracrystal.from_coordinates(3 * grown.coordinates)
points = kp.PointSet(np.random.RandomState(3).uniform(0, 4, (20, 2)))
torus = kp.Paracrystal((5, 4), 0.1, periodic=True, rng=4)
cylinder = kp.Paracrystal((5, 4), 0.1, periodic=(True, False), rng=5)
body = kp.Paracrystal((3, 3, 3), 0.1, rng=6)
box = kp.PointSet(points.coordinates * [1, 1.25], periods=[[4, 0], [1, 5]])
honeycomb, flake = kwant.lattice.honeycomb(norbs=1), kwant.Builder()
flake[honeycomb.shape(lambda pos: np.hypot(*pos) < 2, (0, 0))] = 0.5
flake[honeycomb.neighbors()] = kp.peierls(-1, charge=2)
builders = {
    "grown": kp.hofstadter(grown),
    "jittered": kp.hofstadter(jittered, t=[[1, 2j], [0, -1]], gauge="landau"),
    "points": kp.hofstadter(points, t=np.exp, bonds=points.neighbors(nearest=3)),
    "flake": flake,
    "leads": kp.attach_leads(kp.hofstadter(grown, t=np.cos), ("left", "top")),
    "torus": kp.hofstadter(torus),
    "cylinder": kp.hofstadter(cylinder),
    "body": kp.hofstadter(body),
    "box": kp.hofstadter(box, bonds=box.neighbors(cutoff=1.5)),
}
systems = {name: builder.finalized() for name, builder in builders.items()}
content = {
    "lattices": dict(grown=grown, jittered=jittered, given=given, points=points)
    | dict(torus=torus, cylinder=cylinder, body=body, box=box),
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
