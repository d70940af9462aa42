"""How these stores were made, by commit 1194e32 on Python 3.11. Never run it again."""

import sys

import kwant_paracrystal as kp

SWEEP = {
    "size": 20,
    "epsilon": 0.1,
    "phi": [0.1, 0.15],
    "energy": [-3.0, -1.9],
    "num_vectors": 8,
    "seed": 4,
    "num_threads": 1,
}
WIDTH = 0.5


def draw(rng):
    return {"plain": WIDTH * rng.normal(), "known": kp.Estimate(rng.normal(size=2), 2)}


if __name__ == "__main__":
    from kwant_paracrystal._ensembles import ensemble, store

    folder = sys.argv[1]
    every = ["chern", "dos", "sigma_xy", "sigma_xx"]
    options = SWEEP | {"observables": every, "num_moments": 48, "margin": 5}
    kp.sweep(**options, num_samples=2, store=f"{folder}/finished.nc")
    kp.average(draw, 3, seed=5, store=f"{folder}/average.nc")

    # A run with the default moments, killed after the first task of its second sample.
    options = SWEEP | {"observables": ["chern", "dos"], "store": f"{folder}/killed.nc"}
    kp.sweep(**options, num_samples=1)
    store.Store.fold = lambda *args: None
    ensemble.Ensemble.missing = lambda self: iter([2])
    kp.sweep(**options, num_samples=2)
