"""The job format as pydantic models, for the OpenAPI schema and for editors.

These describe the shape alone. Pass a job's text to `load_job`, which reads numbers exactly and
checks everything; pydantic would round a JSON number to a double.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from flowcert_core import limits
from flowcert_core.job.options import INTEGER_RANGES, Options
from flowcert_core.job.systems import SYSTEMS

Value = Annotated[
    str | int | float,
    Field(description="An exact number, or an expression. 0.1 is one tenth."),
]
Span = Annotated[list[Value], Field(min_length=2, max_length=2, description="[lo, hi]")]
Whole = Annotated[str, Field(pattern=r"^[0-9]+$")]  # As the canonical form writes an integer.
SystemName = Annotated[str, Field(json_schema_extra={"enum": list(SYSTEMS)})]


def _option(name: str, description: str) -> Any:
    if name in INTEGER_RANGES:
        description += " From {:,} to {:,}.".format(*INTEGER_RANGES[name])
    return Field(getattr(Options, name), description=description)


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class SystemModel(_Strict):
    equations: dict[str, Value] = Field(
        min_length=1, max_length=limits.MAX_STATES, description="Each state's derivative."
    )
    parameters: dict[str, Value] = Field({}, description="Constants.")
    define: dict[str, Value] = Field({}, description="Named subexpressions, in any order.")


class BuiltInSystemModel(_Strict):
    name: SystemName
    parameters: dict[str, Value] = Field({}, description="These replace the defaults.")
    define: dict[str, Value] = Field({}, description="More named subexpressions.")


class AxisModel(_Strict):
    range: Span
    cells: Annotated[int, Field(ge=1, le=limits.MAX_CELLS)] | Whole


class TableModel(_Strict):
    """Names a large table of boxes, which travels beside the job."""

    sha256: str
    count: Annotated[int, Field(ge=1)] | Whole


class UntilTimeModel(_Strict):
    time: Value = Field(description="The last value of t. It may lie before the start.")


class UntilSectionModel(_Strict):
    section: Value = Field(description="The orbit ends where this expression crosses 0.")
    direction: Literal["up", "down", "any"] = Field("any", description="As t increases.")
    crossing: Annotated[int, Field(ge=1, le=limits.MAX_CROSSING)] | Whole = 1
    max_time: Value = Field(description="The value of t at which the search ends.")
    from_section: bool | None = Field(None, description="Leave out the passage at the start.")


class OptionsModel(_Strict):
    refine: int | Whole = _option("refine", "Depth of bisection.")
    recheck: Literal["borderline", "all", "none"] = _option("recheck", "Which boxes go to Arb.")
    keep: Literal["all", "unproved", "summary"] = _option("keep", "Which boxes are stored.")
    method: Literal["auto", "lohner", "taylor-model"] = _option("method", "How sets are carried.")
    order: int | Whole | None = _option("order", "Taylor order.")
    tolerance: float | str | None = _option("tolerance", "Error aimed at in one step.")
    max_steps: int | Whole = _option("max_steps", "Kernel steps for one box.")
    max_pieces: int | Whole = _option("max_pieces", "Pieces that refining one box may make.")
    bits: int | Whole = _option("bits", "Arb's highest precision.")
    arb_steps: int | Whole = _option("arb_steps", "Arb steps for one box, over all precisions.")
    arb_boxes: int | Whole = _option("arb_boxes", "Borderline boxes re-checked in each chunk.")


class OrderModel(_Strict):
    """The order of names, for tools that sort the keys of an object."""

    states: list[str] = []
    inputs: list[str] = []
    outputs: list[str] = []
    ranges: list[str] = []


EXAMPLE_JOB: dict[str, Any] = {
    "system": {"equations": {"x": "v", "v": "-k*x"}, "parameters": {"k": "2"}},
    "grid": {"x": {"range": ["0.9", "1.1"], "cells": 10}, "v": "0"},
    "until": {"time": "1"},
    "claims": ["0.1 < x < 0.2"],
}


class JobModel(_Strict):
    """A question about every solution of an ODE that starts in some boxes."""

    model_config = ConfigDict(title="Job", json_schema_extra={"examples": [EXAMPLE_JOB]})

    system: SystemModel | BuiltInSystemModel | SystemName
    boxes: Annotated[list[dict[str, Value | Span]], Field(min_length=1)] | TableModel | None = None
    grid: dict[str, Value | Span | AxisModel] | None = Field(
        None, description="In place of boxes. The last axis varies fastest."
    )
    initial: dict[str, Value] = Field({}, description="First values of states that are no inputs.")
    start: Value = Field(0, description="The first time.")
    until: UntilTimeModel | UntilSectionModel
    outputs: dict[str, Value] = Field({}, description="Expressions enclosed at the end.")
    derivatives: Literal[0, 1, 2, "0", "1", "2"] = 0
    claims: list[str] | str = Field([], description="Inequalities that must hold at the end.")
    always: list[str] | str = Field([], description="Inequalities that must hold all the way.")
    ranges: dict[str, Value] = Field({}, description="Expressions enclosed over the whole path.")
    options: OptionsModel = OptionsModel()
    order: OrderModel = OrderModel()
