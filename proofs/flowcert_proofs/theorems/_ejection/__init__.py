"""The ejection of a comet, which the thesis on comets left to rigorous numerics."""
