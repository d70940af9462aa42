"""What refinements to a tolerance share: the default aim, the caps, the warning."""

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks

#: The absolute error at which a call with no options aims.
DEFAULT_TOLERANCE = 0.003
#: No refinement goes beyond these. The vectors are for each orbital of a site.
MAX_MOMENTS, MAX_VECTORS = 8192, 1024
#: A default call may take as long on a smaller sample as on one of this many orbitals.
SMALL_SAMPLE = 4096


def warn_unmet(
    tolerance: float | None, energies: ArrayLike, errors: ArrayLike, limits: ArrayLike
) -> None:
    """Warn once if an error exceeds a tolerance that the user gave.

    `limits` holds for each energy, or for all, a sentence on what limits the error
    and how to mend it.
    """
    energies, errors, limits = map(
        np.ravel, np.broadcast_arrays(energies, errors, limits)
    )
    if tolerance is None or not (count := np.count_nonzero(~(errors <= tolerance))):
        return
    worst = np.argmax(errors)
    share = f" at {count} of {len(errors)} energies" if len(errors) > 1 else ""
    checks.warn(
        f"tolerance {tolerance:g} is not met{share}: the error is {errors[worst]:.2g} "
        f"at the energy {energies[worst]:.6g}. {limits[worst]}"
    )
