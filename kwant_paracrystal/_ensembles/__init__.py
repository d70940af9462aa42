"""Averages over random samples: seeds, executors, checkpoints and statistics."""

from .averages import average

__all__ = ["average"]
