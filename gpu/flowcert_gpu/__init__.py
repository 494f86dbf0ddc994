"""Batches of boxes in, enclosures out: the kernels and their launchers."""
