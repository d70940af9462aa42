"""Peierls phases and the Hofstadter model."""
