"""Start vectors that must be used again, kept without filling the memory."""

import tempfile
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np

_KEPT_BYTES = 2**25  # in memory; more go to a temporary file


class VectorFile:
    """A growing list of complex vectors of one size."""

    def __init__(self, size: int, vectors: Iterable[np.ndarray] = ()) -> None:
        self._size, self._count = size, 0
        self._file = tempfile.SpooledTemporaryFile(_KEPT_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.extend(vectors)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> np.ndarray:
        vector = np.empty(self._size, complex)
        self._file.seek(index * vector.nbytes)
        self._file.readinto(vector.data)
        return vector

    def __reduce__(self) -> tuple[Any, ...]:
        return VectorFile, (self._size, [self[index] for index in range(len(self))])

    def extend(self, vectors: Iterable[np.ndarray]) -> None:
        for vector in vectors:
            self._file.seek(self._count * vector.nbytes)
            self._file.write(vector.data)
            self._count += 1
