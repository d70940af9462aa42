"""Small samples of known shape, built without the package's own lattices."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from kwant_paracrystal import Sample


def grid(width, height=None):
    """Return the points of a square lattice."""
    return np.indices((width, height or width)).reshape(2, -1).T.astype(float)


def block(*shape):
    """Return the points of a cubic lattice, in any dimension."""
    return np.indices(shape).reshape(len(shape), -1).T.astype(float)


def jittered(points, size, seed=0):
    """Return the points, each moved at random by up to `size` along each axis."""
    return points + np.random.default_rng(seed).uniform(-size, size, np.shape(points))


def crystal(lattice, width):
    """Return the points of a Kwant lattice within a square around the origin."""
    cells = (grid(4 * width) - 2 * width) @ np.array(lattice.prim_vecs)
    points = np.vstack([cells + np.array(sub.offset) for sub in lattice.sublattices])
    return points[np.abs(points).max(axis=1) < width / 2 + 0.01]


def poisson(size, seed):
    """Return random points of unit density in a square around the origin."""
    return np.random.default_rng(seed).uniform(-0.5, 0.5, (size, 2)) * size**0.5


def bonded(points, pairs, values=1.0, **options):
    """Return the sample with hoppings between these pairs of points."""
    values = np.broadcast_to(values, len(pairs))
    matrix = sp.csr_matrix((values, np.transpose(pairs)), (len(points),) * 2)
    return Sample(matrix + matrix.T, points, **options)


def pairs_within(points, cutoff=1.01, box=None):
    """Return the pairs up to `cutoff` apart, across the sides of `box` but 0."""
    return KDTree(points, boxsize=box).query_pairs(cutoff, output_type="ndarray")


def within(points, cutoff=1.01, box=None, **options):
    """Return the sample with hoppings up to `cutoff`, periodic if there is a `box`."""
    return bonded(points, pairs_within(points, cutoff, box), **options)


def closed(points, box, cutoff=1.01, **options):
    """Return the same with its periods, one for each side of `box` that is not 0."""
    return within(points, cutoff, box, periods=np.diag(box)[np.nonzero(box)], **options)


def nearest(points, count):
    """Return the sample with hoppings to each point's nearest neighbours."""
    others = KDTree(points).query(points, count + 1)[1][:, 1:]
    pairs = np.column_stack([np.repeat(np.arange(len(points)), count), others.ravel()])
    return bonded(points, pairs)
