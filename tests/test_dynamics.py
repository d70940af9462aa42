"""Time evolution, and wave packets that follow the edge."""

import numpy as np
import pytest
from edge_systems import (
    JOULE,
    METRE,
    OFFSET,
    SYSTEMS,
    cubic,
    in_laboratory_units,
    landau,
    per_site,
    regauged,
    solved,
)
from numpy.testing import assert_allclose

import kwant_paracrystal as kp

GAP = (-3.3, -2.6)


@pytest.mark.parametrize("name", SYSTEMS)
def test_evolution_equals_dense(name):
    syst, _, levels, vectors = solved(name)
    ket = np.random.default_rng(0).normal(size=(len(levels), 2)) @ [1, 1j]
    times = np.array([[40, -3, 0], [1e-9, 3000, 40]]) / np.ptp(levels)
    if name == "laboratory units":  # a phase E·t above 10⁵ is not known to 1e-10
        times /= 10
    phases = np.exp(-1j * times[..., None] * levels)
    expected = (phases * (vectors.conj().T @ ket)) @ vectors.T
    errors = np.linalg.norm(kp.evolve(syst, ket, times) - expected, axis=-1)
    assert errors.max() < 1e-10 * np.linalg.norm(ket)


def test_two_levels_oscillate_for_a_long_time():
    sample = kp.Sample([[0, 1], [1, 0]], [(0, 0), (1, 0)])
    state = kp.evolve(sample, [1, 0], 1e5)
    assert_allclose(state, [np.cos(1e5), -1j * np.sin(1e5)], atol=1e-10, rtol=0)


def bearings(sample, states):
    """Return the unwrapped angle of each state about the centre, and its focus."""
    x, y = (sample.positions - sample.positions.mean(axis=0)).T
    mean = per_site(sample, abs(states) ** 2) @ np.exp(1j * np.arctan2(y, x))
    return np.unwrap(np.angle(mean)), abs(mean)


@pytest.mark.parametrize("sign", [1, -1])
def test_packet_rounds_corners_and_a_notch_without_turning_back(sign):
    sample = landau(48, phi=0.1 * sign, keep=lambda x, y: (abs(x) > 4) | (y < 15))
    x, y = (sample.positions - sample.positions.mean(axis=0)).T
    start = sample.positions[np.argmin(np.hypot(x + 24 * sign, y))]
    packet = kp.edge_packet(sample, GAP, position=start)
    states = kp.evolve(sample, packet, np.linspace(0, 140, 15))  # most of a lap
    density = abs(states) ** 2

    assert (np.diff(bearings(sample, states)[0]) * sign < 0).all()  # +1 is clockwise
    assert (density @ (kp.edge_distance(sample) < 6)).min() > 0.999
    assert (density @ ((abs(x) < 6) & (y > 8))).max() > 0.4  # it enters the notch
    behind = (x * sign < 0) & (y > -12)
    assert density[0] @ behind > 0.9
    assert density[-1] @ behind < 1e-3


def test_packet_is_normalised_and_within_its_window():
    syst, _, levels, vectors = solved("honeycomb")
    weights = abs(vectors.conj().T @ kp.edge_packet(syst, (-0.7, 0.7))) ** 2
    assert weights.sum() == pytest.approx(1)
    assert weights[abs(levels) > 0.7].sum() < 1e-4


def test_packet_does_not_depend_on_units():
    sample = landau(20)
    position = np.array([19, 8])
    scaled = kp.edge_packet(
        in_laboratory_units(sample),
        JOULE * np.array(GAP) + OFFSET,
        position=METRE * position + 1e-3,
    )
    assert_allclose(scaled, kp.edge_packet(sample, GAP, position=position), atol=1e-8)


def test_packet_starts_on_a_hole():
    sample = landau(40, keep=lambda x, y: np.hypot(x, y) > 7)
    centre = sample.positions.mean(axis=0)
    packet = kp.edge_packet(sample, GAP, position=centre - [3, 0])
    assert abs(packet) ** 2 @ (np.hypot(*(sample.positions - centre).T) < 12) > 0.99
    angles = bearings(sample, kp.evolve(sample, packet, [0, 5, 10]))[0]
    assert (np.diff(angles) > 0).all()


@pytest.mark.parametrize("shape", [(30, 14), (30, 14, 2)], ids=["sheet", "film"])
def test_packets_circle_a_cylinder_in_opposite_directions(shape):
    sample = cubic(shape, [0])
    x, y = sample.positions.T[:2]
    for edge, sign in [(0, -1), (13, 1)]:  # the bulk is on the right
        packet = kp.edge_packet(sample, (-3.2, -2.7), position=(29, edge))
        density = abs(kp.evolve(sample, packet, np.linspace(0, 30, 7))) ** 2
        turns = np.unwrap(np.angle(density @ np.exp(2j * np.pi * x / 30))) / (2 * np.pi)
        assert (sign * np.diff(turns) > 0.1).all()
        assert (density @ (abs(y - edge) < 6)).min() > 0.999
    other = regauged(sample)
    moved = kp.edge_packet(other, (-3.2, -2.7), position=(29 - 41.3, 13 - 41.3))
    assert abs(moved) @ abs(packet) > 0.99


@pytest.mark.parametrize("size", [2, 30])
def test_a_time_that_would_take_years_is_refused(size):
    with pytest.raises(ValueError, match=r"time 1e\+12.*shorter times"):
        kp.evolve(landau(size), np.ones(size**2), 1e12)


def test_windows_without_edge_states_are_reported():
    sample = landau(20)
    with pytest.warns(RuntimeWarning, match="bulk has states"):
        kp.edge_packet(sample, (-2.7, -2.0))
    for window in [(-4, -3.8), (7, 8)]:
        with pytest.raises(ValueError, match="holds no states"):
            kp.edge_packet(sample, window)


@pytest.mark.parametrize(
    ("ket", "times", "error", "message"),
    [
        (np.ones(5), 1, ValueError, "each of the 900 orbitals"),
        (np.full(900, np.nan), 1, ValueError, "finite"),
        ("ket", 1, TypeError, "numbers"),
        (np.ones(900), 1j, TypeError, "times"),
        (np.ones(900), np.broadcast_to(1.0, 10**8), MemoryError, "GB"),
    ],
)
def test_bad_input(ket, times, error, message):
    with pytest.raises(error, match=message):
        kp.evolve(landau(30), ket, times)
