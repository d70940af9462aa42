"""What the pictures of a sweep make of its errors, and the Fourier spectrum."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from kwant_paracrystal import plot


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_point_is_blank_unless_its_error_supports_the_integer(ax):
    dims = ("phi", "energy")
    errors = [[0.01, 0.2], [np.nan, np.inf], [0.05, 0.07]]
    result = xr.Dataset(
        {"chern": (dims, [[1, 1], [1, 1], [2, 2]]), "chern_error": (dims, errors)},
        {"phi": [0.1, 0.2, 0.3], "energy": [-3, -2]},
    )
    cells = plot.phase_diagram(result, ax=ax).collections[-1].get_array()
    assert cells.filled(9).T.tolist() == [[1, 9], [9, 9], [2, 9]]


@pytest.mark.parametrize(
    "phi", [1 / np.linspace(12, 52, 60), -np.linspace(1 / 52, 1 / 12, 120)]
)
def test_the_spectrum_gives_the_frequency_and_amplitude_of_a_wave(ax, phi):
    x, amplitudes = 1 / abs(phi), np.array([[0.2], [0.4]])
    samples = 5 + 0.1 * x + amplitudes * np.cos(2 * np.pi * 0.133 * x + 1)
    result = xr.Dataset(
        {"dos": ("phi", samples.mean(0)), "dos_samples": (("sample", "phi"), samples)},
        {"phi": phi, "energy": -4.5},
    )
    plot.quantum_oscillations(result, fourier=True, ax=ax)
    frequency, amplitude = ax.lines[0].get_data()
    assert frequency[amplitude.argmax()] == pytest.approx(0.133, abs=1e-3)
    assert amplitude.max() == pytest.approx(0.3, rel=0.02)
    assert amplitude[frequency < 0.07].max() < 0.03
    assert "0.133" in ax.texts[0].get_text()
    band = ax.collections[0].get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(0.4, rel=0.02)
    with pytest.raises(ValueError, match="eight or more"):
        plot.quantum_oscillations(result.isel(phi=[0, 1, 2]), fourier=True, ax=ax)
