"""The Fermi levels at which an observable is asked for."""

import numpy as np

from .._support import checks


def fermi_levels(
    energy: object, temperature: object, name: str = "energy"
) -> tuple[np.ndarray, np.ndarray]:
    """Return valid energies and temperatures, as two arrays of one shape."""
    energies = checks.reals(name, energy)
    temperatures = checks.reals("temperature", temperature, minimum=0)
    try:
        energies, temperatures = np.broadcast_arrays(energies, temperatures)
    except ValueError:
        raise ValueError(
            f"{name} has shape {energies.shape} and temperature {temperatures.shape}, "
            f"which do not broadcast. For a grid, pass temperature[:, None]."
        ) from None
    return energies, temperatures
