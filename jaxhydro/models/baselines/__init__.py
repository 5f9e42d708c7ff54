"""Three classical generators, to compare the kernel models with."""
