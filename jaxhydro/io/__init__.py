"""Files in and out: records, ensembles and models."""
