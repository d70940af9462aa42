"""Points from a user's file: bytes to lines, lines to a table, columns to points."""

from .points import read_points

__all__ = ["read_points"]
