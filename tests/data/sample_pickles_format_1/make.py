"""How these pickles were made, with the package of commit 1194e32. Never rerun it."""

import pickle
from pathlib import Path

import kwant
import numpy as np

import kwant_paracrystal as kp


def save(name, content):
    Path(__file__).with_name(f"{name}.pickle").write_bytes(pickle.dumps(content, 4))


lat = kp.Paracrystal((7, 6), 0.2, rng=1)
plain = kp.hofstadter_sample(lat, 0.1)
matrix = kp.Sample(
    np.kron(plain.hamiltonian.toarray(), [[1, 0], [0, -1]]), plain.positions, norbs=2
)
system = kp.Sample.from_system(kp.hofstadter(lat).finalized(), params=dict(phi=0.1))
honeycomb, flake = kwant.lattice.honeycomb(norbs=1), kwant.Builder()
flake[honeycomb.shape(lambda pos: np.hypot(*pos) < 3, (0, 0))] = 0.5
flake[honeycomb.neighbors()] = -1
samples = {"matrix": matrix, "system": system}
samples["honeycomb"] = kp.Sample.from_system(flake.finalized())
expected = {}
for name, sample in samples.items():
    save(name, sample)
    expected |= {
        f"{name}_hamiltonian": sample.hamiltonian.toarray(),
        f"{name}_positions": sample.positions,
        f"{name}_norbs": sample.norbs,
        f"{name}_areas": sample.areas,
        f"{name}_depth": kp.edge_distance(sample),
    }
    save(f"{name}_with_outline", sample)
np.savez_compressed(Path(__file__).with_name("expected.npz"), **expected)

found = kp.chern_number(system, [-3.0, -2.0], num_moments=32, rng=0)
save("estimates", [kp.Estimate(1.5, 0.25), found, tuple(found)])
