"""The pipeline, the store and the HTTP routes."""
