"""Disaggregation: a Markov model draws annual totals, and stages split them."""
