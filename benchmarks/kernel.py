"""The bare recursion, its threads and its instructions; and the time to import."""

import functools
import re
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

import kwant_paracrystal as kp
from kwant_paracrystal._engine import Chebyshev, stepping

from .common import BOUNDS, Row, agree, in_turns, paracrystal

_WORK = 3e8  # sites × vectors × steps in one timing, at least
_TURNS = 5


class _Recursion:
    """The moments of a block of random vectors, from an engine that is ready."""

    def __init__(self, size: int, vectors: int, threads: int) -> None:
        matrix = paracrystal(size).hamiltonian
        self._engine = Chebyshev(matrix, BOUNDS, num_threads=threads)
        self._block = np.random.default_rng(0).standard_normal((size**2, vectors)) + 0j
        self._steps = max(256, int(_WORK / self._block.size))
        self.work = self._block.size * self._steps

    def __call__(self) -> None:
        with self._engine.running("recursion", 1, False):
            self.moments = self._engine.moments(self._block, 2 * self._steps)


def rates() -> Iterator[Row]:
    """Blocks of L = 40 and 70 stay in the cache."""
    sizes = (200, 500, 1500)
    runs = [_Recursion(size, 8, 1) for size in (40, 70, *sizes)]
    times = 1e9 * in_turns(runs, _TURNS) / [run.work for run in runs]
    cached, others = times[:2].min(), times[2:]
    yield Row("recursion in the cache, L = 40 or 70", "one thread", cached, " ns")
    for size, rate in zip(sizes, others, strict=True):
        yield Row(f"recursion, L = {size}, over that", f"{rate:.2f} ns", rate / cached)


def threads() -> Iterator[Row]:
    """Two unrelated one-thread runs at once show what the machine itself can give."""
    for size, vectors in ((70, 16), (500, 16), (1500, 1)):
        alone, twin, shared = (_Recursion(size, vectors, n) for n in (1, 1, 2))
        calls = [alone, shared, functools.partial(_at_once, alone, twin)]
        one, two, both = 1e9 * in_turns(calls, _TURNS) / alone.work
        agree(shared.moments, alone.moments, 0)
        work = f"second thread, L = {size}, num_vectors={vectors}"
        detail = (
            f"{two:.2f} ns against {one:.2f} ns; two runs give {2 * one / both:.2f}×"
        )
        yield Row(work, detail, one / two)


def _at_once(first: _Recursion, second: _Recursion) -> None:
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(second)
        first()
        other.result()


def instructions() -> Iterator[Row]:
    """Compile afresh, since cached code cannot be inspected."""
    cached = stepping.advance
    stepping.advance = fresh = numba.jit(**cached.targetoptions)(cached.py_func)
    try:
        kp.dos(paracrystal(20), num_vectors=8)
    finally:
        stepping.advance = cached
    (code,) = fresh.inspect_asm().values()
    lines = re.findall(r"(?m)^\s*(?:vfn?m(?:add|sub)|v?mul[ps]d|fml[as]|fmadd).*", code)
    packed = [line for line in lines if re.search(r"pd\s|\.2d", line)]
    registers = sorted(set(re.findall(r"[xyz]mm", " ".join(packed)))) or ["NEON"]
    detail = f"{len(packed)} of {len(lines)}, on {' and '.join(registers)} registers"
    share = 100 * len(packed) / len(lines)
    yield Row("multiplications that are vectorised", detail, share, " %")


def imports() -> Iterator[Row]:
    python = [sys.executable, "-W", "ignore", "-c"]
    commands = [[*python, f"import {name}"] for name in ("kwant_paracrystal", "kwant")]
    calls = [functools.partial(subprocess.check_call, command) for command in commands]
    ours, theirs = in_turns(calls, 9)
    detail = f"{ours:.2f} s against {theirs:.2f} s"
    yield Row("import, beyond Kwant's", detail, ours - theirs, " s")
