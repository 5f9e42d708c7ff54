"""Running a model's stages for many realizations: in blocks, on devices and on clusters."""
