"""Observables of any finite two-dimensional system."""
