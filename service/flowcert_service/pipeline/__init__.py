"""From a job's boxes to their results: kernel, refine, re-check."""

from flowcert_service.pipeline.pipeline import Pipeline

__all__ = ["Pipeline"]
