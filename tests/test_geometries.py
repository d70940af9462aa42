"""Bond vectors and cells give the integer of an exact projector, in every geometry."""

import numpy as np
import pytest
import scipy.sparse as sp
from shapes import block, jittered, pairs_within

import kwant_paracrystal as kp
from kwant_paracrystal._sample import commutator, layout_of, region_cells


def quarter_flux(shape, box):
    """Return the matrix and grid of weakly coupled layers with C = 1 at E = −1.8."""
    tags = block(*shape)
    first, second = pairs_within(tags, box=box).T
    steps = tags[first] - tags[second]
    steps = np.where(abs(steps) > 1, -np.sign(steps), steps)
    values = np.exp(-0.5j * np.pi * tags[first, 0] * steps[:, 1])
    values[~steps[:, :2].any(axis=1)] = 0.1
    matrix = sp.csr_matrix((values, (first, second)), (len(tags),) * 2)
    return matrix + matrix.conj().T, tags


def exact_marker(sample, axes):
    """Return 4π Im ⟨r|P x Q y P|r⟩, taking P x Q from [x, H]."""
    energies, states = np.linalg.eigh(sample.hamiltonian.toarray())
    filled = energies < -1.8
    below, above = states[:, filled], states[:, ~filled]
    gaps = energies[~filled] - energies[filled, None]
    x, y = (
        below @ (below.conj().T @ commutator(sample, a) @ above / gaps) for a in axes
    )
    return -4 * np.pi * (x * y.conj()).sum(axis=1).imag


@pytest.mark.parametrize(
    ("shape", "box", "tolerance"),
    [
        ((20, 20), (20, 20), 1e-3),
        ((16, 16), (0, 16), 0.01),
        ((16, 16, 2), (0, 0, 0), 0.02),
        ((12, 12, 5), (12, 12, 0), 1e-3),
        ((12, 12, 4), (12, 12, 4), 1e-3),
    ],
    ids=["torus", "cylinder", "bilayer", "slab", "3D torus"],
)
def test_the_marker_per_area_counts_the_layers(shape, box, tolerance):
    """Each is sheared, shaken, in a random gauge, and strewn over several cells."""
    matrix, tags = quarter_flux(shape, box)
    rng, dimension = np.random.default_rng(0), len(shape)
    shear = (
        0.3 * np.array([(1, 0, 0), (0.2, 1, 0), (0.1, -0.1, 1)])[:dimension, :dimension]
    )
    periods = np.diag(box)[np.nonzero(box)] @ shear
    points = jittered(tags, 0.15) @ shear + 1e3
    points += rng.integers(-1, 2, (len(tags), len(periods))) @ periods
    gauge = sp.diags(np.exp(2j * np.pi * rng.random(len(tags))))
    layout = layout_of(
        sample := kp.Sample(gauge @ matrix @ gauge.conj(), points, periods=periods)
    )
    marker, view = exact_marker(sample, layout.axes("xy")), layout.projected("xy")
    weights = np.sin(np.pi / 2 * np.clip(view.depth / 0.3 / 4 - 0.75, 0, 1)) ** 2
    one = 1.0
    if shape[0] == 12:  # so small a torus falls 1 % short, as a plain one shows
        plain = kp.Sample(*quarter_flux((12, 12), (12, 12)), periods=12 * np.eye(2))
        one = exact_marker(plain, np.eye(2)).mean()
    layers = one * len(tags) / (shape[0] * shape[1])
    assert weights @ marker / (weights @ view.cells) == pytest.approx(
        layers, rel=tolerance
    )
    if dimension == 3:
        weights[tags[:, 2] != 1] = 0
        cells = region_cells(layout, np.flatnonzero(weights), "xy")
        assert weights @ marker / (weights @ cells) == pytest.approx(one, rel=tolerance)
    if len(periods) == 3:
        assert marker.sum() / layout.cells.sum() == pytest.approx(
            one / 0.3, rel=tolerance
        )
