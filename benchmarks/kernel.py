"""The bare recursion, its threads and its instructions; and the time to import."""

import re
import subprocess
import sys
from collections.abc import Iterator

import numba
import numpy as np

import kwant_paracrystal as kp
from kwant_paracrystal._engine import Chebyshev, kernel

from .common import BOUNDS, Row, agree, paracrystal, timed

_WORK = 6e8  # sites × vectors × steps in one timing


def _rate(sample: kp.Sample, vectors: int, threads: int) -> tuple[float, np.ndarray]:
    """Return nanoseconds per site, vector and step, and the moments."""
    engine = Chebyshev(sample.hamiltonian, BOUNDS, num_threads=threads)
    block = np.random.default_rng(0).standard_normal((engine.size, vectors)) + 0j
    steps = max(320, int(_WORK / block.size))
    with engine.running("recursion", 1, False):
        seconds, moments = timed(lambda: engine.moments(block, 2 * steps), 3)
    return 1e9 * seconds / block.size / steps, moments


def rates() -> Iterator[Row]:
    """A block of L = 40 stays in the second-level cache."""
    cached, _ = _rate(paracrystal(40), 8, 1)
    yield Row("recursion in the cache, L = 40", "one thread", cached, " ns")
    for size in (70, 200, 500, 2000):
        rate, _ = _rate(paracrystal(size), 8, 1)
        yield Row(f"recursion, L = {size}, over that", f"{rate:.2f} ns", rate / cached)


def threads() -> Iterator[Row]:
    for size, vectors in ((70, 16), (500, 16), (2000, 1)):
        sample = paracrystal(size)
        (one, alone), (two, shared) = (_rate(sample, vectors, n) for n in (1, 2))
        agree(shared, alone, 0)
        work = f"second thread, L = {size}, num_vectors={vectors}"
        yield Row(
            work, f"{two:.2f} ns against {one:.2f} ns; equal", one / two, least=1.7
        )


def instructions() -> Iterator[Row]:
    """Compile afresh, since cached code cannot be inspected."""
    cached = kernel.advance
    kernel.advance = fresh = numba.jit(**cached.targetoptions)(cached.py_func)
    try:
        kp.dos(paracrystal(20), num_vectors=8)
    finally:
        kernel.advance = cached
    (code,) = fresh.inspect_asm().values()
    lines = re.findall(r"(?m)^\s*(?:vfn?m(?:add|sub)|v?mul[ps]d|fml[as]|fmadd).*", code)
    packed = [line for line in lines if re.search(r"pd\s|\.2d", line)]
    registers = sorted(set(re.findall(r"[xyz]mm", " ".join(packed)))) or ["NEON"]
    detail = f"{len(packed)} of {len(lines)}, on {' and '.join(registers)} registers"
    share = 100 * len(packed) / len(lines)
    yield Row("multiplications that are vectorised", detail, share, " %", least=90)


def imports() -> Iterator[Row]:
    def seconds(module: str) -> float:
        command = [sys.executable, "-W", "ignore", "-c", f"import {module}"]
        return timed(lambda: subprocess.run(command, check=True), 7)[0]

    ours, theirs = seconds("kwant_paracrystal"), seconds("kwant")
    detail = f"{ours:.2f} s against {theirs:.2f} s"
    yield Row("import, beyond Kwant's", detail, ours - theirs, " s", most=0.3)
