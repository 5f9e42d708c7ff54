"""Continuing a model from an observed history. See docs/forecasts.md."""
