"""Exact constants, alone and in columns, and their outward rounding to doubles."""
