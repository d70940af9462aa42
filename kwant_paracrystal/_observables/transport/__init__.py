"""Conductivities, currents and time evolution."""
