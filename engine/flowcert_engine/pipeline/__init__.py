"""From a job's boxes to their results, in units of work: the tree of models, then Arb."""

from flowcert_engine.pipeline.pipeline import Pipeline
from flowcert_engine.pipeline.rounds import rounds, spans_of
from flowcert_engine.pipeline.units import Answer, Outcome, Round, Span, Unit

__all__ = ["Answer", "Outcome", "Pipeline", "Round", "Span", "Unit", "rounds", "spans_of"]
