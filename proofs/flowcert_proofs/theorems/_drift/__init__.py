"""Capiński and Wodka: drift orbits along normally hyperbolic manifolds II."""
