"""The former name of the check for seams, which `kpm` still imports."""

from .seams import require_no_seam as require_open

__all__ = ["require_open"]
