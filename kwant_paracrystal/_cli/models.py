"""The sample that the demo studies: a paracrystal, or a user's points."""

import argparse
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .. import Paracrystal, PointSet, Sample, hofstadter_sample
from .._sample import layout_of
from .._support import checks
from .._support.periods import images, wrapped
from .._support.points import rough_spacing

SIZE, EPSILON = 70, 0.2
_MIN_SIZE = 8
_OF_POINTS = ("cutoff", "nearest", "element", "frame", "columns", "decimal")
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
    #: What the user should know of the field.
    note: str


def from_arguments(args: argparse.Namespace, rng: np.random.Generator) -> Model:
    """Return the model that the options describe."""
    if args.points is None:
        _refuse(args, _OF_POINTS, "needs --points")
        return _paracrystal(args, rng)
    _refuse(args, ("size", "epsilon", "periodic"), "does not apply to --points")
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
        periodic=bool(args.periodic),
        rng=rng,
    )
    phi, note = _fitted(lat, args.phi, 1)
    kind = "Periodic paracrystal" if args.periodic else "Paracrystal"
    text = f"{kind} of {size} × {size} sites, ε = {epsilon:g}, phi = {phi:g}"
    # An odd ring joins the two sublattices, whose symmetry mirrors the spectrum.
    symmetric = not (args.periodic and size % 2)
    return Model(hofstadter_sample(lat, phi), text, "$a_0$", symmetric, note)


def _fitted(lat: Paracrystal | PointSet, phi: float, area: float) -> tuple[float, str]:
    """Return the flux per site that fits the lattice, and a note if it is not `phi`."""
    nearest = float(np.ravel(lat.nearest_flux(phi / area))[-1]) * area
    if math.isclose(nearest, phi, rel_tol=1e-9):
        return nearest, ""
    return nearest, (
        f"A torus holds a whole number of flux quanta, so phi is {nearest:g}, the "
        f"nearest to {phi:g} that fits."
    )


def _points(args: argparse.Namespace) -> Model:
    pts, cutoff, nearest = _read(args), args.cutoff, args.nearest
    if cutoff is None and nearest is None:
        cutoff, nearest = _first_shell(pts)
    bonds = pts.neighbors(cutoff=cutoff, nearest=nearest)
    if not len(bonds):  # A warning has named the least distance.
        raise ValueError("--cutoff gives no bonds. It is in the unit of the file.")
    bare = hofstadter_sample(pts, 0, bonds=bonds)
    if (layout := layout_of(bare)).dimension == 3:
        if not layout.is_film:
            raise ValueError(
                f"{args.points} holds a 3D body, and the demo draws sheets and films. "
                f"In Python, use PointSet.from_file, and chern_number(per='volume')."
            )
        if turn := ("xy", "zx", "yz").index(layout.plane):  # to face the field
            periods = np.roll(pts.periods, turn, axis=1)
            pts = PointSet(np.roll(pts.coordinates, turn, axis=1), periods=periods)
    area = bare.areas.mean()
    phi, note = _fitted(pts, args.phi, area)
    reach = "" if nearest is None else f" to the {nearest} closest"
    reach += "" if cutoff is None else f" up to {cutoff:.3g} long"
    text = (
        f"{len(pts.coordinates)} points, {len(bonds)} bonds{reach}, "
        f"phi = {phi:g} per point ({phi / area:.4g} per unit area)"
    )
    # A negative hopping puts the free-electron Landau levels at the band's bottom.
    sample = hofstadter_sample(pts, phi / area, t=-1, bonds=bonds.pairs)
    return Model(sample, text, "unit of the file", False, note)


def _read(args: argparse.Namespace) -> PointSet:
    columns = args.columns and tuple(
        int(name) if name.isdecimal() else name for name in args.columns
    )
    pts = PointSet.from_file(
        args.points,
        element=args.element,
        frame=args.frame,
        columns=columns,
        decimal=args.decimal,
    )
    if (count := len(pts.coordinates)) < _MIN_SIZE**2:
        raise ValueError(
            f"{args.points} holds {count} points, too few to have a bulk. Give "
            f"at least {_MIN_SIZE**2}, and better some thousands."
        )
    return pts


def _first_shell(pts: PointSet) -> tuple[float | None, int | None]:
    """Return a cutoff for a crystal, or else the typical number of neighbours.

    On irregular points a cutoff varies the number of bonds, which closes the gaps.
    """
    points = wrapped(pts.coordinates, pts.periods)
    margin = 3 * rough_spacing(points)  # holds the neighbours that it counts
    tree = KDTree(images(points, pts.periods, margin)[0])
    reach = _SHELL * rough_spacing(tree)
    counts = tree.query_ball_point(points, reach, return_length=True) - 1
    typical = max(3, round(np.median(counts)))
    crystal = counts.max() == typical and (counts == typical).mean() > 0.5
    return (reach, None) if crystal else (None, typical)
