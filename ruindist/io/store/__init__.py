"""Results on disk or at a URL. Only this folder knows zarr."""
