"""Run blocks of paths on threads or on a cluster. Only this folder imports dask."""
