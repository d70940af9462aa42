"""The invariants side by side, the localizer and the spin Chern number, in CPU time."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import kwant_paracrystal as kp

from .common import Row, agree, paracrystal, versus

ENERGY = -1.9
SX, SY, SZ = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def _cpu(call: Callable[[], Any]) -> tuple[float, Any]:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        start = time.process_time()
        result = call()
        return time.process_time() - start, result


def _methods(size: int) -> dict[str, Callable[[], Any]]:
    lat, options = kp.Paracrystal(size, 0.2, rng=1), {"rng": 0, "num_threads": 1}
    sample = kp.hofstadter_sample(lat, 0.1)
    closed = kp.Paracrystal(size, 0.2, periodic=True, rng=1)
    torus = kp.hofstadter_sample(closed, closed.nearest_flux(0.1))
    return {
        "chern_number": lambda: kp.chern_number(sample, ENERGY, **options),
        "conductivity": lambda: kp.conductivity(
            sample, energy=ENERGY, **options
        ).estimate(ENERGY),
        "edge_channels": lambda: kp.edge_channels(sample, ENERGY, num_threads=1),
        "streda": lambda: kp.streda(sample, ENERGY, num_threads=1),
        "spectral_localizer": lambda: kp.spectral_localizer(sample, ENERGY).index,
        "bott_index": lambda: kp.bott_index(torus, ENERGY),
    }


def side_by_side(size: int = 50) -> Iterator[Row]:
    """Each method with its defaults, in the second gap of one paracrystal."""
    for call in _methods(20).values():  # loads the compiled loops
        call()
    for name, call in _methods(size).items():
        seconds, found = _cpu(call)
        agree(np.ravel(found)[0], 2, 0.05)
        yield Row(f"{name}, {size} × {size}", f"gives {found}", seconds, "CPU s")


def localizer(large: int = 1000) -> Iterator[Row]:
    """One point in samples of two sizes, and against dense eigenvalues."""
    for size in (100, large):
        sample = paracrystal(size)
        first = _cpu(lambda s=sample: kp.spectral_localizer(s, -3.0))[0]
        yield Row(f"Localizer, {size}² sites: first call", "", first, "CPU s")
        for energy in (-3.0, ENERGY, -2.15):
            seconds, found = min(
                (
                    _cpu(lambda s=sample, e=energy: kp.spectral_localizer(s, e))
                    for _ in range(3)
                ),
                key=lambda run: run[0],
            )
            detail = f"index {found.index}, κ = {found.kappa:.2g}"
            work = f"Localizer, {size}² sites: one point at E = {energy}"
            yield Row(work, detail, 1e3 * seconds, "CPU ms")

    sample = paracrystal(30)
    ours, found = _cpu(lambda: kp.spectral_localizer(sample, ENERGY, kappa=0.03))
    z = np.diag(0.03 * (sample.positions - found.position) @ [1, 1j])
    mass = sample.hamiltonian.toarray() - ENERGY * np.eye(len(z))
    matrix = np.block([[mass, z.conj()], [z, -mass]])
    theirs, values = _cpu(lambda: np.linalg.eigvalsh(matrix))
    expected = -np.sign(values).sum() / 2, abs(values).min()
    check = agree((found.index, found.gap), expected, 1e-3)
    yield versus("Localizer, 30² sites: dense eigenvalues", ours, theirs, check)


def _kane_mele(cells: int, rashba: float) -> kp.Sample:
    """Return an open flake with a spin-orbit hopping of 0.1, and disorder of ±0.25."""
    basis = np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
    corners = np.indices((cells, cells)).reshape(2, -1).T @ basis
    points = np.vstack([corners, corners + basis.sum(axis=0) / 3])
    i, j = KDTree(points).query_pairs(1.01, output_type="ndarray").T
    angle = np.arctan2(*(points[i] - points[j]).T[::-1])
    kind = np.repeat([1, -1], cells**2)
    first = kind[i] != kind[j]
    terms = [
        (first * 1.0, np.eye(2)),
        (first * 1j * rashba * np.sin(angle), SX),
        (first * -1j * rashba * np.cos(angle), SY),
        (~first * 0.1j * kind[i] * np.cos(3 * angle), SZ),
    ]
    shape = (len(points),) * 2
    upper = sum(sparse.kron(sparse.csr_matrix((t, (i, j)), shape), s) for t, s in terms)
    onsite = np.random.default_rng(1).uniform(-0.25, 0.25, len(points)).repeat(2)
    return kp.Sample(upper + upper.conj().T + sparse.diags(onsite), points, norbs=2)


def spin_chern(cells: int = 158) -> Iterator[Row]:
    """The Kane-Mele model to a tolerance of 0.02, with and without Rashba coupling."""
    options = {"tolerance": 0.02, "rng": 0, "num_threads": 1}
    kp.spin_chern_number(_kane_mele(30, 0.1), 0, SZ, num_moments=32, num_vectors=8)
    for rashba in (0, 0.1):
        sample = _kane_mele(cells, rashba)
        seconds, found = _cpu(
            lambda s=sample: kp.spin_chern_number(s, 0, SZ, **options)
        )
        agree(abs(found.value), 1, 0.04)
        work = f"Spin Chern number, {4 * cells**2:,} orbitals, Rashba {rashba}"
        yield Row(work, f"{found}, {found.num_moments} moments", seconds, "CPU s")


if __name__ == "__main__":
    for benchmark in (side_by_side, localizer, spin_chern):
        for row in benchmark():
            print(f"{row.work}: {row.figure:.3g} {row.unit}  {row.detail}", flush=True)
