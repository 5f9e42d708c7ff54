"""Flow from weather: the rainfall-runoff model, its calibration, and its stage."""
