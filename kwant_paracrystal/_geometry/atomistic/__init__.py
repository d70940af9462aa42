"""Atoms from the files of simulation programs: their elements and their cell."""
