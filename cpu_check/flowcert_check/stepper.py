"""Chooses the lengths of the steps. Nothing here bears on soundness but the clock."""

import math
from collections.abc import Iterator

from flint import arb, arb_poly

from flowcert_check.arithmetic.interval import ONE, ZERO, Interval, Undefined
from flowcert_check.cloud import Cloud
from flowcert_check.effort import Failure
from flowcert_check.predictor import UnprovedPredictor
from flowcert_check.sizes import of_size, size
from flowcert_check.step import Step
from flowcert_check.system import System
from flowcert_check.validation import Validator
from flowcert_core.verdicts import Reason

# All in bits.
_OVERSHOOT = 4  # A step may miss its accuracy by this much.
_BELOW_ERROR = 14  # A step need not be more accurate than this, against the error so far.
_LARGEST = 1030  # Past doubles.
_BLURRED = -10
_SHORTEST = 24  # No step is this much shorter than the time gone by, at the lowest precision.

_MOST_REJECTIONS = 48


class Stepper:
    def __init__(self, system: System, first: Cloud) -> None:
        self.cloud = first.settled()
        self._system = system
        self._effort = system.effort
        self.may_branch = False  # Whether solutions may have parted so far.
        self._predictors: dict[bool, UnprovedPredictor] = {}
        self._validator = self._first_validator()
        self._span = (system.end - system.start) * system.problem.time_sign
        self._elapsed = ZERO
        self._first_size = max(size(part.lo) for part in self.cloud.centre)
        self._least_scale = min(0.0, self._first_size) if self._first_size > -math.inf else 0.0
        self._length = min(0.0, size(self._span))  # Lengths are kept as sizes.
        self._natural = math.inf

    def _first_validator(self) -> Validator:
        return Validator(self._system, self._system.problem.field)

    def steps(self) -> Iterator[Step]:
        """Steps whose lengths add up to exactly the span, with `cloud` at the start of each."""
        if not self._smooth_on(self.cloud.hull):
            raise Failure(Reason.SINGULAR)
        while True:
            step, last = self._next_step()
            yield step
            self._system.budget.spend(self._system.states**2 * (12 + self._system.states) + 400)
            self._system.budget.end_step()
            if last:
                return
            try:
                self.cloud = self._after(step)
            except Undefined:
                raise Failure(Reason.TOO_WIDE) from None

    def _after(self, step: Step) -> Cloud:
        return step.at(ONE).settled()

    def _shortest(self) -> float:
        return size(self._elapsed) - max(_SHORTEST, self._effort.bits / 3)

    def _path(self, terms: list[arb_poly], share: arb) -> list[arb_poly]:
        """So much of the prediction, as exact polynomials that start at the centre."""
        stretch = arb_poly([ZERO, share])
        path = [arb_poly([c.mid() for c in poly(stretch).coeffs()]) for poly in terms]
        for poly, centre in zip(path, self.cloud.centre, strict=True):
            poly[0] = centre.lo
        return path

    def _next_step(self) -> tuple[Step, bool]:
        system, effort = self._system, self._effort
        sign = system.problem.time_sign
        scales = [max(size(part.lo), self._least_scale) for part in self.cloud.centre]
        errors = [size(error) for error in self.cloud.error.entries()]
        if max(*scales, *errors) > _LARGEST:
            raise Failure(Reason.BLOW_UP if max(scales) > _LARGEST else Reason.TOO_WIDE)
        allowed = [scale - effort.accuracy for scale in scales]
        if not effort.wide:
            allowed = [max(a, e - _BELOW_ERROR) for a, e in zip(allowed, errors, strict=True)]

        now = system.start + sign * self._elapsed
        unit = of_size(self._length)
        terms = self._predict(now, sign * unit)
        self._follow(self._natural_length(terms, allowed))
        shortest = self._shortest()
        for rejections in range(_MOST_REJECTIONS):
            length, last = self._fit(of_size(self._length))
            if self._length < shortest and not last:
                break
            self._length = min(self._length, size(length))
            path = self._path(terms, (length / unit).mid())
            try:
                step, change = self._try(arb_poly([now, sign * length]), path, allowed)
            except Undefined:
                step, change = None, -math.inf
            self._length += max(-1.0 - rejections**2 / 4, min(change, 2.0))
            if step:
                self._elapsed = self._elapsed + length
                return step, last
        raise Failure(self._diagnosis())

    def _fit(self, length: arb) -> tuple[arb, bool]:
        """The length to take, and whether it is the last: then a ball around the exact rest."""
        rest = self._span - self._elapsed
        return (length, False) if rest > length * 1.0625 else (rest, True)

    def _try(
        self, clock: arb_poly, path: list[arb_poly], allowed: list[float]
    ) -> tuple[Step | None, float]:
        """The step if it is accurate enough, and by how many bits to lengthen the next try."""
        effort = self._effort
        defects = self._validator.defects(clock, path)
        excess = max(
            size(defect.steep) - max(limit, size(poly[1]) - effort.accuracy)
            for defect, limit, poly in zip(defects, allowed, path, strict=True)
        )
        change = -excess / (effort.order + 1)
        if excess > _OVERSHOOT + effort.order / 8:
            return None, change
        step, truncation = self._validator.prove(self.cloud, clock, path, defects)
        excess = truncation + effort.linear_accuracy
        change = min(change, -excess / (effort.linear_order + 1))
        return (None if excess > _OVERSHOOT else step), change

    def _predict(self, now: arb, unit: arb) -> list[arb_poly]:
        centre = [part.lo for part in self.cloud.centre]
        for in_doubles in (True, False) if self._effort.predict_in_doubles else (False,):
            try:
                if in_doubles not in self._predictors:
                    field = self._validator.field
                    self._predictors[in_doubles] = UnprovedPredictor(field, in_doubles)
                predictor = self._predictors[in_doubles]
                terms = predictor.coefficients(centre, now, unit, self._effort.order)
            except (ZeroDivisionError, OverflowError, Undefined):
                continue
            if not in_doubles:
                terms = [[term.mid() for term in state] for state in terms]
            polynomials = [arb_poly(state) for state in terms]
            if all(poly(ONE).is_finite() for poly in polynomials):
                return polynomials
        raise Failure(self._diagnosis())

    def _natural_length(self, terms: list[arb_poly], allowed: list[float]) -> float:
        """The length at which the last predicted terms are as large as is allowed."""
        order = self._effort.order
        return self._length + min(
            (limit - size(poly[k])) / k
            for poly, limit in zip(terms, allowed, strict=True)
            for k in (order - 1, order)
        )

    def _follow(self, natural: float) -> None:
        """Let the length that served last time follow the trend of the natural one."""
        if math.isfinite(natural - self._natural):
            self._length += max(-1.0, min(natural - self._natural, 0.5))
        self._length = min(self._length, natural)
        self._natural = natural

    def _smooth_on(self, hull: list[Interval]) -> bool:
        try:
            self._validator.derivatives.on_intervals(hull)
        except Undefined:
            return False
        return True

    def _diagnosis(self) -> Reason:
        """The likeliest cause of steps that shrink to nothing."""
        cloud = self.cloud
        scale = max(self._least_scale, *(size(part.lo) for part in cloud.centre))
        error = max(size(entry) for entry in cloud.error.entries())
        slope = max((size(entry) for entry in cloud.slope.entries()), default=-math.inf)
        if error > max(scale + _BLURRED, slope + 1) and self._elapsed > ZERO:
            return Reason.TOO_WIDE
        margin = of_size(self._least_scale + _BLURRED + 2)
        if self._smooth_on([part.widened(margin) for part in cloud.hull]):
            return Reason.BLOW_UP
        return Reason.SINGULAR
