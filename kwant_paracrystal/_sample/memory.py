"""Keeps what was found about a sample, for as long as that lives."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from .sample import Sample

T = TypeVar("T")

_known: WeakKeyDictionary[Sample, dict[Hashable, Any]] = WeakKeyDictionary()


def kept(sample: Sample, key: Hashable, find: Callable[[], T]) -> T:
    """Return `find()`, which is called once for each sample and key.

    The value is held outside the sample, so it enters no pickle. It must not refer to
    the sample, which would then never be freed.
    """
    found = _known.setdefault(sample, {})
    if key not in found:
        found[key] = find()
    return found[key]
