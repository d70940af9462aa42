"""Chebyshev recursions on any sparse Hermitian matrix. No Kwant, no physics."""

from .chebyshev import Chebyshev

__all__ = ["Chebyshev"]
