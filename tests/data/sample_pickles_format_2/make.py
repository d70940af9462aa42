"""How these pickles were made, with the package of commit 8bbf96f. Never rerun it."""

import pickle
import warnings
from pathlib import Path

import kwant
import numpy as np
from scipy import sparse

import kwant_paracrystal as kp


def save(name, content):
    Path(__file__).with_name(f"{name}.pickle").write_bytes(pickle.dumps(content, 4))


lat = kp.Paracrystal((7, 6), 0.2, rng=1)
plain = kp.hofstadter_sample(lat, 0.1)
honeycomb, flake = kwant.lattice.honeycomb(norbs=1), kwant.Builder()
flake[honeycomb.shape(lambda pos: np.hypot(*pos) < 3, (0, 0))] = 0.5
flake[honeycomb.neighbors()] = -1
square = kp.hofstadter_sample(kp.Paracrystal(9, 0.1, rng=2), 0.1)
ring = np.linalg.norm(square.positions - 4, axis=1) > 1.6
holed = square.hamiltonian[ring][:, ring], square.positions[ring]
doubled = np.kron(plain.hamiltonian.toarray(), [[1, 0], [0, -1]])
layers = sparse.kronsum(plain.hamiltonian, [[0, 0.1], [0.1, 0]])
torus = kp.Paracrystal((6, 5), 0.1, periodic=True, rng=3)
samples = {
    "matrix": kp.Sample(doubled, plain.positions, norbs=2),
    "system": kp.Sample.from_system(
        kp.hofstadter(lat).finalized(), params=dict(phi=0.1)
    ),
    "honeycomb": kp.Sample.from_system(flake.finalized()),
    "torus": kp.hofstadter_sample(torus, 0.1),
    "film": kp.Sample(layers, [(*p, z) for z in (0, 1) for p in plain.positions]),
    "body": kp.hofstadter_sample(kp.Paracrystal((4, 4, 4), 0.1, rng=4), 0.1),
    "hole_filled": kp.Sample(*holed, hole_size=np.inf),
    "hole_open": kp.Sample(*holed, hole_size=0),
    "areas": kp.Sample(plain.hamiltonian, plain.positions, areas=np.arange(1, 43)),
}
expected = {}
for name, sample in samples.items():
    save(name, sample)
    expected |= {
        f"{name}_hamiltonian": sample.hamiltonian.toarray(),
        f"{name}_positions": sample.positions,
        f"{name}_periods": sample.periods,
        f"{name}_norbs": sample.norbs,
        f"{name}_areas": sample.areas,
        f"{name}_depth": kp.edge_distance(sample),
    }
    with warnings.catch_warnings(action="ignore"):  # the samples are too small
        kp.dos(sample, rng=0)
        kp.spectral_localizer(sample, -3)
        kp.chern_number(sample, -3, num_moments=32, rng=0)
    save(f"{name}_with_outline", sample)

found = kp.chern_number(samples["torus"], [-3.0, -2.0], num_moments=32, rng=0)
biased = kp.Estimate(1.5, 0.5, bias=0.3, num_moments=64)
save("estimates", [kp.Estimate(1.5, 0.25), found, tuple(found), biased])
expected |= {f"curve_{k}": getattr(found, k) for k in ("noise", "bias", "num_moments")}
np.savez_compressed(Path(__file__).with_name("expected.npz"), **expected)
