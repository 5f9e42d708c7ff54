"""What serves every model: the scan over time, and the stages that follow a model's draws."""
