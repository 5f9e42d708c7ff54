"""Flows conditional on covariates, as a stage after any flow model. See docs/covariates.md."""
