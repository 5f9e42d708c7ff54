"""Running stages for many realizations: in blocks, on devices and on Dask clusters."""
