"""Statistics of flows: arrays in, arrays out."""
