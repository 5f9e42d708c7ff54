"""Generators: arrays in, arrays out. Each offers `fit` and `simulate`."""
