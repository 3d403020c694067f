"""Work on more cells than one process holds: their blocks, a sample, workers and a zarr output. It is internal."""
