"""Months into days, by the daily proportions of near neighbours (after Nowak et al. 2010)."""
