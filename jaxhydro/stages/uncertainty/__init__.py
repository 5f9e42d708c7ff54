"""Parameter uncertainty: each realization has its own mean, variance and autocorrelation.

An ensemble that takes its record's statistics for the truth is too narrow (Stedinger and Taylor
1982). This stage draws them from their posterior, and recolours any model's annual totals to match.
"""
