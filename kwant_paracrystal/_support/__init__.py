"""Argument checks, machine limits and progress bars, for every layer."""
