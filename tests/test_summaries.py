"""What a notebook shows of results."""

import re

import numpy as np

import kwant_paracrystal as kp


def cells(result):
    rows = re.findall("<tr>(.*?)</tr>", result._repr_html_())
    return [re.findall("<t[hd].*?>(.*?)</t[hd]>", row) for row in rows]


def test_an_estimate_is_a_table_rounded_to_its_errors():
    found = kp.Estimate(
        np.array([1.00021, -1e-5]),
        np.array([0.005, 0.5]),
        bias=[0.003, 0.4],
        num_moments=np.array([128, 1024]),
    )
    assert cells(found) == [
        ["index", "value", "error", "noise", "bias", "moments"],
        ["0", "1.0002", "0.0050", "0.0040", "0.0030", "128"],
        ["1", "0.00", "0.50", "0.30", "0.40", "1024"],
    ]


def test_any_estimate_can_be_shown():
    assert cells(kp.Estimate(2.0, 0.0)) == [["value", "error"], ["2", "0"]]
    assert cells(kp.Estimate(np.inf, np.nan, num_moments=8))[1] == ["inf", "nan", "8"]
    assert cells(kp.Estimate([1 + 1j], 0.1))[1] == ["0", "1.00+1.00j", "0.10"]
    assert len(cells(kp.Estimate(np.zeros(0), np.zeros(0)))) == 1


def test_a_large_estimate_shows_its_two_ends():
    table = cells(kp.Estimate(np.arange(1e6).reshape(2, -1), 20.0))
    assert len(table) == 12
    assert table[6] == ["…"] * 3
    assert table[-1] == ["1, 499999", "999999", "20"]


def test_spectra_say_what_they_hold():
    sample = kp.hofstadter_sample(kp.Paracrystal(10, 0.2, rng=1), 0.1)
    assert ["moments", "32"] in cells(kp.dos(sample, num_moments=32, rng=0))
    assert ["moments", "32"] in cells(kp.conductivity(sample, num_moments=32, rng=0))
    states = kp.edge_states(sample, [-3, -2], num_states=2)
    heads, *rows = cells(states)
    shown = [float(row[heads.index("energies")]) for row in rows]
    assert np.allclose(shown, states.energies.ravel(), atol=1e-3)
