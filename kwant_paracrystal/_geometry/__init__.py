"""Site families, their structure, and points from files."""
