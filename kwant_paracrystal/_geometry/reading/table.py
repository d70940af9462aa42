"""A table of cells, before anyone knows which columns are the coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .numerals import is_number, value_of

MEND = "Correct the line. For a structure in another format, see PointSet.from_atoms."


@dataclass
class PointTable:
    """The rows of a file that hold points."""

    columns: Any  # each is a list of strings, or an array of numbers
    lines: Sequence[int] | None = None  # of each row, counted from 1
    names: list[str] = field(default_factory=list)  # of each column, if it has a header
    delimiter: str | None = None
    header_line: int | None = None
    warnings: list[str] = field(default_factory=list)
    periods: Callable[[], np.ndarray] | None = None  # of atoms; may import ASE

    def place(self, row: int) -> str:
        """Say where a row is."""
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def header_place(self) -> str:
        """Say where the header is or, failing that, the first row."""
        return f"line {self.header_line}" if self.header_line else self.place(0)

    def is_numeric(self, index: int) -> bool:
        """Tell whether a column is meant to hold numbers, rather than labels."""
        column = self.columns[index]
        some = column[:: len(column) // 200 + 1]
        return isinstance(column, np.ndarray) or any(map(is_number, some))

    def numbers(self, indices: list[int], decimal: str | None) -> np.ndarray:
        """Return these columns, which share one decimal mark, as finite numbers."""
        chosen = [self.columns[index] for index in indices]
        mark = decimal or self._decimal_mark([c for c in chosen if isinstance(c, list)])
        if isinstance(self.columns, np.ndarray) and indices == [*range(len(indices))]:
            values = self.columns[: len(indices)].T  # a copy would double the memory
        else:
            values = np.empty((len(chosen[0]), len(chosen)))
            for target, cells in zip(values.T, chosen, strict=True):
                is_text = isinstance(cells, list)
                target[:] = [value_of(c, mark) for c in cells] if is_text else cells
        for row, index in np.argwhere(~np.isfinite(values))[:1]:
            cell = str(chosen[index][row])
            cause = "which is no number or not finite"
            if is_number(cell) and np.isnan(values[row, index]):
                cause = f"but the file's decimal mark is {mark!r}"
            fault = f"{cell!r}, {cause}," if cell else "an empty cell"
            place = self.place(row)
            raise ValueError(f"{place} has {fault} where a coordinate belongs. {MEND}")
        return values

    def _decimal_mark(self, columns: list[list[str]]) -> str:
        """Return the mark that the first telling cell has, or that custom implies."""
        unsure: dict[str, tuple[int, str]] = {}
        has_integers = False
        for row, cells in enumerate(zip(*columns, strict=True)):
            for cell in cells:
                point, comma = value_of(cell, "."), value_of(cell, ",")
                if (point is None) != (comma is None):
                    return "." if comma is None else ","
                if point != comma:
                    unsure.setdefault("," if "," in cell else ".", (row, cell))
                has_integers |= point == comma
        # Every mark is followed by three digits, and so might group thousands.
        if self.delimiter == ";" and len(unsure) == 1:
            if "," in unsure or not has_integers:
                return next(iter(unsure))
        elif "," not in unsure:
            return "."
        row, cell = max(unsure.values())
        raise ValueError(
            f"{self.place(row)} has {cell!r}, which is ambiguous: the mark may start "
            f"decimals or group thousands. Pass decimal=',' or decimal='.'."
        )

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
