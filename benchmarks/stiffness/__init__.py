"""The benchmark of stiff and large systems."""
