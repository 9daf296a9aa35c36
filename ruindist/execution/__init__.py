"""Where blocks run. Only this folder knows dask."""
