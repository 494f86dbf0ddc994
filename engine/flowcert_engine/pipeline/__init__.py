"""From a job's boxes to their results: kernel, refine, re-check."""

from flowcert_engine.pipeline.pipeline import Pipeline, rounds, spans_of
from flowcert_engine.pipeline.units import Answer, Outcome, Round, Span, Unit

__all__ = ["Answer", "Outcome", "Pipeline", "Round", "Span", "Unit", "rounds", "spans_of"]
