"""The shape of a sample: the cells of its sites, their depth, and its boundaries."""

from .extents import Extent, Outline, chain_extent, find_outline, torus_extent

__all__ = ["Extent", "Outline", "chain_extent", "find_outline", "torus_extent"]
