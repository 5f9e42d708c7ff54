"""Synthetic river-flow ensembles from one gauge record."""
