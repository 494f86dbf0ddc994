"""Boxes of inputs: grids, tables, and the files that hold them."""
