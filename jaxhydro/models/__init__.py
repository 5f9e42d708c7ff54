"""A package for each model. Its `spec` knows labels; the rest takes and returns arrays."""
