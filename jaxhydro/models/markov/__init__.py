"""Nonparametric Markov models: each flow is drawn given recent flows and sums of past flows."""
