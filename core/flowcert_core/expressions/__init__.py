"""Formulas: their text, their graph, and what can be worked out from them exactly."""
