"""Where the method cannot know the Chern number, the error or a warning says so."""

import numpy as np
import pytest
from edge_systems import landau

import kwant_paracrystal as kp


def hall(sample, energy, **options):
    return kp.conductivity(sample, rng=0, **options).estimate(energy)


def chern_number(sample, energy, **options):
    return kp.chern_number(sample, energy, rng=0, **options)


def central_marker(sample, energy, **options):
    site = kp.edge_distance(sample).argmax()
    found = kp.chern_map(sample, energy, **options)
    return kp.Estimate(*(part[..., site] / sample.areas[site] for part in found))


ROUTES = [hall, chern_number, central_marker, kp.edge_channels, kp.streda]
every_route = pytest.mark.parametrize("route", ROUTES, ids=lambda f: f.__name__)


@every_route
def test_an_energy_inside_a_band(route):
    in_gap, in_band = route(landau(26), [-3, -2.37]).error
    assert in_band > max(0.05, 3 * in_gap)


@every_route
@pytest.mark.parametrize("num_moments", [16, 24, 32, 40, 48])
def test_too_few_moments(route, num_moments):
    found = route(landau(26, epsilon=0), -3, num_moments=num_moments)
    assert abs(found.value - 1) < 3 * found.error
    enough = route(landau(26, epsilon=0), -3, num_moments=4 * num_moments + 64)
    assert abs(enough.value - 1) < 3 * enough.error < 0.1


@every_route
def test_far_too_few_moments(route):
    with pytest.warns(RuntimeWarning, match=r"8 moments .* Use more moments"):
        route(landau(12), -3, num_moments=8)


@pytest.mark.parametrize("route", [hall, chern_number, kp.edge_channels, kp.streda])
@pytest.mark.parametrize(("size", "phi"), [(8, 0.1), (12, 0.02), (20, 0.01)])
def test_a_sample_too_small_for_the_magnetic_length(route, size, phi):
    first_gap = -4 + 4 * np.pi * phi * (1 - 2 * phi)
    found = route(landau(size, epsilon=0.1, phi=phi), first_gap)
    assert abs(found.value - 1) < 3 * found.error
    assert 0.03 < found.error < 3


def test_folded_plaquettes_warn_at_the_users_line():
    with pytest.warns(RuntimeWarning, match=r"fold.*smaller epsilon") as caught:
        kp.Paracrystal(30, 0.8, rng=0)
    assert caught[0].filename == __file__
