"""Steps through kinks, jumps, the edges of roots, and disturbances."""
