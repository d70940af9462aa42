"""The sample that the demo studies: a paracrystal, or a user's points."""

import argparse
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .. import Paracrystal, PointSet, Sample, hofstadter_sample, read_points
from .._geometry.window import rough_spacing
from .._support import checks

SIZE, EPSILON = 70, 0.2
_MIN_SIZE = 8
# In spacings. It takes the nearest neighbours, and no others, of the square,
# triangular, honeycomb and kagome lattices.
_SHELL = 1.15


class Model(NamedTuple):
    """A sample, and how to present it."""

    sample: Sample
    description: str
    length_unit: str
    #: Whether E → −E maps the spectrum to itself, so that half of it tells all.
    symmetric: bool


def from_arguments(args: argparse.Namespace, rng: np.random.Generator) -> Model:
    """Return the model that the options describe."""
    if args.points is None:
        _refuse(args, ("cutoff", "nearest", "columns", "decimal"), "needs --points")
        return _paracrystal(args, rng)
    _refuse(args, ("size", "epsilon"), "does not apply to --points")
    return _points(args)


def _refuse(args: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if getattr(args, name) is not None:
            raise ValueError(f"--{name} {reason}. Leave it out.")


def _paracrystal(args: argparse.Namespace, rng: np.random.Generator) -> Model:
    size = SIZE if args.size is None else args.size
    epsilon = EPSILON if args.epsilon is None else args.epsilon
    lat = Paracrystal(
        checks.integer("--size", size, minimum=_MIN_SIZE),
        checks.real("--epsilon", epsilon, minimum=0),
        rng=rng,
    )
    text = f"Paracrystal of {size} × {size} sites, ε = {epsilon:g}, phi = {args.phi:g}"
    return Model(hofstadter_sample(lat, args.phi), text, "$a_0$", symmetric=True)


def _points(args: argparse.Namespace) -> Model:
    columns = args.columns and tuple(
        int(name) if name.isdecimal() else name for name in args.columns
    )
    points = read_points(args.points, columns=columns, decimal=args.decimal)
    if len(points) < _MIN_SIZE**2:
        raise ValueError(
            f"{args.points} holds {len(points)} points, too few to have a bulk. Give "
            f"at least {_MIN_SIZE**2}, and better some thousands."
        )
    pts, cutoff, nearest = PointSet(points), args.cutoff, args.nearest
    if cutoff is None and nearest is None:
        cutoff, nearest = _first_shell(points)
    bonds = pts.neighbors(cutoff=cutoff, nearest=nearest)
    if not len(bonds):  # A warning has named the least distance.
        raise ValueError("--cutoff gives no bonds. It is in the unit of the file.")
    phi = args.phi / hofstadter_sample(pts, 0, bonds=bonds).areas.mean()
    reach = "" if nearest is None else f" to the {nearest} closest"
    reach += "" if cutoff is None else f" up to {cutoff:.3g} long"
    text = (
        f"{len(points)} points, {len(bonds)} bonds{reach}, "
        f"phi = {args.phi:g} per point ({phi:.4g} per unit area)"
    )
    # A negative hopping puts the free-electron Landau levels at the band's bottom.
    sample = hofstadter_sample(pts, phi, t=-1, bonds=bonds)
    return Model(sample, text, "unit of the file", symmetric=False)


def _first_shell(points: np.ndarray) -> tuple[float | None, int | None]:
    """Return a cutoff for a crystal, or else the typical number of neighbours.

    On irregular points a cutoff varies the number of bonds, which closes the gaps.
    """
    tree = KDTree(points)
    reach = _SHELL * rough_spacing(tree)
    counts = tree.query_ball_point(points, reach, return_length=True) - 1
    typical = max(3, round(np.median(counts)))
    crystal = counts.max() == typical and (counts == typical).mean() > 0.5
    return (reach, None) if crystal else (None, typical)
