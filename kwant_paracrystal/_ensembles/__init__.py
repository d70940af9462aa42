"""Averages over random samples: seeds, executors, checkpoints and statistics."""

from .averages import average
from .sweeps import sweep

__all__ = ["average", "sweep"]
