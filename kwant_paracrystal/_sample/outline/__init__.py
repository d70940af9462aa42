"""The shape of a sample: the cells of its sites, their depth, and its boundaries."""
