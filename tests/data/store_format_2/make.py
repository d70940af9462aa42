"""How these stores were made, by commit 8bbf96f on Python 3.11. Never run it again."""

import sys

import kwant_paracrystal as kp

SWEEP = {
    "size": 10,
    "periodic": True,
    "epsilon": 0.1,
    "phi": [0.2, 0.25],
    "energy": [-2.1],
    "seed": 4,
    "num_threads": 1,
}
EVERY = ["chern", "dos", "sigma_xy", "sigma_xx", "magnetization", "localizer", "bott"]
WIDTH = 0.5


def draw(rng):
    known = kp.Estimate(rng.normal(size=2), 2, bias=1)
    return {"plain": WIDTH * rng.normal(), "known": known}


def observe(rng):
    lat = kp.Paracrystal(10, 0.1, periodic=True, rng=rng)
    return kp.chern_number(kp.hofstadter_sample(lat, 0.2), -2.1, rng=rng)


if __name__ == "__main__":
    from kwant_paracrystal._ensembles import ensemble, store

    folder = sys.argv[1]
    kp.sweep(**SWEEP, observables=EVERY, num_samples=2, store=f"{folder}/finished.nc")
    kp.average(draw, 3, seed=5, store=f"{folder}/average.nc")
    kp.average(observe, 2, seed=5, store=f"{folder}/observed.nc")

    # A run that was killed after the first task of its second sample.
    options = SWEEP | {"observables": ["chern", "dos"], "store": f"{folder}/killed.nc"}
    kp.sweep(**options, num_samples=1)
    store.Store.fold = lambda *args: None
    ensemble.Ensemble.missing = lambda self: iter([2])
    kp.sweep(**options, num_samples=2)
