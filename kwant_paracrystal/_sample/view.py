"""The name by which earlier pickles find a layout that is seen from above."""

from .layout import View

__all__ = ["View"]
