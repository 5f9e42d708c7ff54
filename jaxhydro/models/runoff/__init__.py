"""Weather, with flows that a rainfall-runoff model makes of it."""
