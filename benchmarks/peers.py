"""pybinding and KITE, which run in an environment without Kwant.

Each function returns its results and the seconds of the expansion alone. Both codes
run in single precision, their fastest setting. KITE's tiles and compiler flags are
fixed when it is built, and the wheel that pip installs is not tuned for any processor.
"""

import json
import sys
import time
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import kite
import numpy as np
import pybinding as pb

HALF_WIDTH = 4 / 0.975  # as Kwant pads the interval from −4 to 4


def _build(peer: str) -> str:
    package, remark = {
        "pybinding": ("pybinding-dev", "wheel"),
        "kite": ("quantum-kite", "untuned wheel"),
    }[peer]
    return f"{package} {metadata.version(package)}, {remark}, single precision"


def _square() -> Any:
    lattice = pb.Lattice([1, 0], [0, 1])
    lattice.add_one_sublattice("site", [0, 0])
    lattice.add_hoppings(([1, 0], "site", "site", 1), ([0, 1], "site", "site", 1))
    return lattice


def pybinding_dos(phi: float, moments: int, vectors: int, energies: list) -> dict:
    """The paracrystal's own matrix, as phases on the bonds of a square lattice."""
    coordinates = np.load("coordinates.npy")
    size = len(coordinates)
    corner = pb.Model(_square(), pb.primitive(size, size)).system.x.min()

    def position(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        i, j = (np.rint(c.ravel() - corner).astype(int) for c in (x, y))
        return coordinates[i, j].T

    @pb.hopping_energy_modifier(is_complex=True)
    def peierls(energy: Any, x1: Any, y1: Any, x2: Any, y2: Any) -> np.ndarray:
        (a, b), (c, d) = position(x1, y1), position(x2, y2)
        phases = np.exp(1j * np.pi * phi * (a * d - c * b)).reshape(energy.shape)
        return (energy * phases).astype(np.complex64)

    model = pb.Model(_square(), pb.primitive(size, size), peierls)
    assert model.hamiltonian.dtype == np.complex64
    reach = HALF_WIDTH / 1.01  # it pads by 1 %
    solver = pb.kpm(model, energy_range=(-reach, reach), silent=True)
    start = time.perf_counter()
    result = solver.calc_dos(np.array(energies), np.pi * HALF_WIDTH / moments, vectors)
    return {"seconds": time.perf_counter() - start, "dos": result.data / size**2}


def _kite(size: int, phi: float, threads: int, boundary: str, request: Any) -> float:
    configuration = kite.Configuration(
        divisions=[threads, 1],
        length=[size, size],
        boundaries=[boundary] * 2,
        is_complex=True,
        precision=0,
        spectrum_range=[-HALF_WIDTH, HALF_WIDTH],
    )
    calculation = kite.Calculation(configuration)
    request(calculation)
    field = kite.Modification(flux=phi)
    kite.config_system(
        _square(), configuration, calculation, modification=field, filename="run.h5"
    )
    start = time.perf_counter()
    kite.execute.kitex("run.h5")
    return time.perf_counter() - start


def kite_dos(size: int, phi: float, moments: int, vectors: int, threads: int) -> dict:
    """KITE takes periodic lattices only, so this is the square one."""
    seconds = _kite(size, phi, threads, "open", lambda c: c.dos(100, moments, vectors))
    with h5py.File("run.h5") as file:
        return {
            "seconds": seconds,
            "moments": file["Calculation/dos/MU"][:].real.ravel(),
        }


def kite_hall(size: int, phi: float, moments: int, threads: int) -> dict:
    """Only the moments are timed, not their sum to σxy."""

    def request(calculation: Any) -> None:
        calculation.conductivity_dc("xy", 100, moments, 1, temperature=0.02)

    seconds = _kite(size, phi, threads, "periodic", request)
    kite.execute.kitetools("run.h5 --CondDC -E 2000 -S 0.03 -d 0.03 -F -3.1 -2.8 4")
    return {"seconds": seconds, "table": np.loadtxt(next(Path().glob("condDC*.dat")))}


if __name__ == "__main__":
    result = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    np.savez("result.npz", build=_build(sys.argv[1].split("_")[0]), **result)
