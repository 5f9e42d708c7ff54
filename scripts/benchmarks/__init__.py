"""jaxhydro's speed beside other generators. Run by scripts/benchmark; not installed."""
