"""Records, ensembles, time steps and units; and the records that ship with the package."""
