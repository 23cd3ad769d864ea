"""Many points of one problem at once. Arrays have a column for each point, so that NumPy loops over the points."""
