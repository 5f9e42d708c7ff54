"""What the core does not know: dates, sites and units."""
