"""Rigorous evaluation: on intervals, on power series, and on functions of time."""
