"""Capiński: Lyapunov orbits at L2, and transversal intersections of their manifolds."""
