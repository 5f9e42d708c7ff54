"""Synthetic river-flow and rainfall ensembles from one gauge record, by kernel models in JAX."""

import lazy_loader

# The names are in __init__.pyi. JAX and xarray are slow to import, and `--help` must not wait.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
