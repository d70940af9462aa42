"""The types of the arguments that many public functions share."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

#: The values of a Kwant system's parameters.
Params: TypeAlias = Mapping[str, Any] | None
#: A predicate, a mask, or one or many sites or indices.
Where: TypeAlias = Callable[[Any], object] | Iterable[Any] | int | None
#: The lowest and the highest energy of an interval.
Bounds: TypeAlias = tuple[float, float] | np.ndarray
#: The name of a damping, or a function of an array of moments as in `kwant.kpm`.
Kernel: TypeAlias = str | Callable[[np.ndarray], np.ndarray]
