"""From a job's boxes to their results: kernel, refine, re-check."""

from flowcert_engine.pipeline.pipeline import Pipeline

__all__ = ["Pipeline"]
