"""Certificates: a head, and boxes that are written and read span by span.

pyarrow is slow to import, so `parquet_format` is loaded only where a Parquet file is at hand.
"""
