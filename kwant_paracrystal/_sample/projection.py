"""Sites with three coordinates, seen from above: the planes and their periods."""

import numpy as np

PLANES = ("xy", "yz", "zx", "yx", "zy", "xz")


def plane_axes(
    plane: str, periods: np.ndarray, is_film: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (2, d) rows that give the coordinates in a plane, and its periods.

    A period that leaves the plane is the line of sight, so it drops out.
    """
    first, second = ("xyz".index(letter) for letter in plane)
    axes = np.eye(periods.shape[1])[[first, second]]
    if periods.shape[1] == 3 and len(periods) and not is_film:
        normal = 3 - first - second
        if len(periods) == 3:
            periods = _two_in_plane(periods, normal, plane)
        slopes = abs(periods[:, normal]) / np.linalg.norm(periods, axis=1)
        if len(periods) == 3 or slopes.max() > np.sqrt(0.5):
            sight = periods[slopes.argmax()]
            axes[:, normal] -= sight[[first, second]] / sight[normal]
            periods = np.delete(periods, slopes.argmax(), axis=0)
    return axes, periods @ axes.T


def _two_in_plane(periods: np.ndarray, normal: int, plane: str) -> np.ndarray:
    """Return periods of the same torus of which two lie in the plane."""
    rows, size = periods.copy(), abs(periods).max()
    while len(rising := np.flatnonzero(abs(rows[:, normal]) > 1e-6 * size)) > 1:
        lowest, *others = rising[np.argsort(abs(rows[rising, normal]))]
        multiples = np.rint(rows[others, normal] / rows[lowest, normal])
        rows[others] -= np.outer(multiples, rows[lowest])
    if abs(rows).max() > 10 * size:
        raise ValueError(
            f"The plane {plane!r} does not close on this torus, as no two of its "
            f"periods {periods.tolist()} lie in it. Rotate the sample so that two do."
        )
    return rows
