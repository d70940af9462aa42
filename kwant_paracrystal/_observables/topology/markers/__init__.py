"""How the markers are evaluated and refined."""
