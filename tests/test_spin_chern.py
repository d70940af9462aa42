"""The spin Chern number and its map, against dense diagonalisation."""

import kwant
import numpy as np
import pytest
from scipy import sparse
from topological_models import (
    BHZ_SPIN,
    ONE,
    SX,
    SY,
    SZ,
    bhz,
    dense_spin_marker,
    kane_mele,
)

import kwant_paracrystal as kp

OPTIONS = dict(rng=0, num_threads=1)


def dense_number(sample, energy, spin):
    return dense_spin_marker(sample, energy, spin)[0].sum() / sample.areas.sum()


@pytest.mark.parametrize(
    ("make", "spin", "size"),
    [
        (lambda: kane_mele(12, 0.2, rashba=0.15), SZ, 1),
        (lambda: kane_mele(12, 1.9, rashba=0.15), SZ, 0),
        (lambda: kane_mele(12, 0.2, rashba=0), 7 * SZ, 1),
        (lambda: bhz(12, 1.3), BHZ_SPIN, 1),
        (lambda: bhz(12, 4.5), BHZ_SPIN, 0),
    ],
    ids=["Kane-Mele", "trivial Kane-Mele", "conserved", "BHZ", "trivial BHZ"],
)
def test_it_equals_the_dense_number(make, spin, size):
    sample = make()
    expected = dense_number(sample, 0, spin)
    found = kp.spin_chern_number(sample, 0, spin, tolerance=0.05, **OPTIONS)
    assert abs(expected) == pytest.approx(size, abs=0.02)
    assert found.value == pytest.approx(expected, abs=2 * found.error)


def test_a_spin_that_joins_sites():
    sample = kane_mele(9, 0, rashba=0)
    up = sample.hamiltonian[::2, ::2]
    spin = sparse.kron(sparse.identity(162), SZ) + 0.12 * sparse.kron(up, SX)
    expected, _ = dense_spin_marker(sample, 0, spin)
    found = kp.chern_map(sample, 0, spin=spin, num_vectors=162, **OPTIONS)
    assert found.value == pytest.approx(expected, abs=0.01)
    assert abs(expected).min() > 0.3


@pytest.mark.parametrize("rashba", [0, 0.15])
def test_the_map_equals_the_dense_marker(rashba):
    sample = kane_mele(10, 0.2, rashba)
    expected, _ = dense_spin_marker(sample, 0, SZ)
    found = kp.chern_map(sample, 0, spin=SZ, num_vectors=200, **OPTIONS)
    assert found.value == pytest.approx(expected, abs=0.01)


def test_two_paracrystals_in_opposite_fields_from_kwant():
    lat = kp.Paracrystal(26, 0.2, rng=1)
    up, points = (s := kp.hofstadter_sample(lat, 0.15)).hamiltonian.tocoo(), s.positions
    family, builder = kp.PointSet(points, norbs=2), kwant.Builder()
    sites = family.sites()
    builder[iter(sites)] = 0 * ONE
    for i, j, t in zip(up.row, up.col, up.data, strict=True):
        if i < j:
            x, y = points[i] - points[j]
            builder[sites[i], sites[j]] = np.diag([t, t.conj()]) + 0.05j * (
                y * SX - x * SY
            )
    found = kp.spin_chern_number(
        builder.finalized(),
        [-9, -2.5, -2.45, 9],
        lambda site, sign: sign * SZ,
        params={"sign": 1},
        tolerance=0.1,
        **OPTIONS,
    )
    assert found.value == pytest.approx([0, 1, 1, 0], abs=0.05)


def test_a_closed_gap_of_psp_is_reported():
    sample = kane_mele(9, 0.2, rashba=0)
    assert dense_spin_marker(sample, 0, SX)[1] < 0.1
    with pytest.warns(RuntimeWarning, match="P s P has no gap"):
        assert kp.spin_chern_number(sample, 0, SX, tolerance=0.01).error >= 1
    with pytest.warns(RuntimeWarning, match="P s P has no gap"):
        found = kp.chern_map(sample, 0, spin=SX, num_vectors=4)
    assert (found.error >= 0.99 * sample.areas).all()


def test_bad_input_is_explained():
    sample = kane_mele(4, 0.2)
    with pytest.raises(ValueError, match="spin is zero"):
        kp.spin_chern_number(sample, 0, 0 * SZ)
    with pytest.raises(ValueError, match="temperature"):
        kp.chern_map(sample, 0, spin=SZ, temperature=0.1)
