"""Chern numbers and other invariants of the bulk."""
