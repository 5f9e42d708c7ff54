"""Many realizations: their keys, and the blocks in which they are computed."""
