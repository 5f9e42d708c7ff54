"""The nearest-neighbour bootstrap (Lall and Sharma 1996): a baseline."""
