"""The name by which the first release's pickles of a Sample find its layout."""

from .layout import Layout as Geometry

__all__ = ["Geometry"]
