"""A table of cells, before anyone knows which columns are the coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import numerals


@dataclass
class Table:
    """The rows of a file that hold points."""

    columns: list[Any]
    """Lists of strings or, from a binary file, arrays."""
    lines: Sequence[int] | None
    """The line of each row, counted from 1."""
    names: list[str] = field(default_factory=list)
    """One for each column, if there is a header."""
    header_line: int | None = None
    delimiter: str | None = None
    warnings: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        """Say where a row is."""
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def header_place(self) -> str:
        """Say where the header is or, failing that, the first row."""
        return f"line {self.header_line}" if self.header_line else self.place(0)

    def is_numeric(self, index: int) -> bool:
        """Tell whether a column is meant to hold numbers, rather than labels."""
        column = self.columns[index]
        if isinstance(column, np.ndarray):
            return column.dtype.kind in "iuf"
        return any(map(numerals.is_number, column[:: len(column) // 200 + 1]))

    def numbers(self, indices: list[int], decimal: str | None) -> np.ndarray:
        """Return these columns as rows of finite numbers."""
        chosen = [self.columns[index] for index in indices]
        if not any(isinstance(column, np.ndarray) for column in chosen):
            return numerals.parse(chosen, self.place, decimal, self.delimiter)
        if not all(map(self.is_numeric, indices)):
            raise ValueError(
                "its coordinates are not real numbers. Save them as float."
            )
        values = np.column_stack(chosen).astype(float, copy=False)
        for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
            raise ValueError(
                f"{self.place(row)} is {values[row].tolist()}, which is not finite. "
                f"Correct or remove it."
            )
        return values

    def integers(self, index: int) -> np.ndarray | None:
        """Return a column if it holds whole numbers only."""
        try:
            values = self.numbers([index], None)[:, 0]
        except ValueError:
            return None
        return None if (values % 1).any() else values

    def is_index(self, index: int) -> bool:
        """Tell whether a column numbers the rows, in any order or with some gaps."""
        values = self.integers(index)
        if values is None or values.min() < 0 or not np.diff(np.sort(values)).all():
            return False
        if np.ptp(values) == len(values) - 1:
            return len(values) > 2 or values[0] <= 1
        rises = len(values) >= 5 and bool((np.diff(values) > 0).all())
        return index == 0 and rises and np.ptp(values) < 3 * len(values)
