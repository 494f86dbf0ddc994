"""Not rigorous: from a rough guess to a loop that closes to within rounding."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from flowcert_proofs.intervals import Floats, Interval
from flowcert_proofs.periodic import _equations
from flowcert_proofs.periodic._equations import Loop
from flowcert_proofs.periodic._flow import Flow, Segments, Task

MOST_UNKNOWNS = 2400

# Times are in units of 1/pace, where the pace is the largest eigenvalue of the field's derivative.
_SAMPLE_TIME, _SEGMENT_TIME = 0.5, 3.0
_SETTLINGS, _SETTLING_TIME = 200, 32.0
_SAMPLES_AT_ONCE = 32
_ROUNDS_WITHOUT_PERIOD, _MOST_ROUNDS = 48, 480
_MOST_LAPS = 8
_FEWEST_NODES = 4
_RETURNS_TRIED = 4
_NEWTON_STEPS = 30
_LONGEST_STEP = 0.25  # Of the loop's size, and of its period.
_CONVERGED = 1e-9  # The step after this one would be lost in rounding.


@dataclass(frozen=True)
class Path:
    """Points at rising `times`. The orbit from each stays near it until the next."""

    times: Floats
    points: Floats


@dataclass(frozen=True)
class Seed:
    """The part of a path that nearly closes: from `first`, for `period`.

    `segment_time` is the length of the segments to cut it into, in units of 1/pace.
    """

    path: Path
    first: float
    period: float
    segment_time: float = _SEGMENT_TIME


def seeds(flow: Flow, guess: Floats, period: float | None) -> Task[list[Seed]]:
    """The most likely first. `guess` has one point, or several at equal steps of the period."""
    if period is not None and flow.forcing is not None:
        period = _laps(flow, period) * float(flow.forcing.mid)
    if period is not None and len(guess) > 1:
        # Short segments cost more, but forgive rougher points.
        path = Path(np.arange(len(guess)) * period / len(guess), guess)
        return [Seed(path, 0, period, time) for time in (_SEGMENT_TIME, _SAMPLE_TIME)]
    ahead = yield from _follow(flow, guess[0], math.inf if period is None else period)
    # An orbit that is unstable both ways strays less in half a period each way.
    behind = yield from _follow(flow, guess[0], -ahead.times[-1] / 2)
    path = Path(np.r_[behind.times[:0:-1], ahead.times], np.r_[behind.points[:0:-1], ahead.points])
    return (yield from _returns(flow, path, period))[:_RETURNS_TRIED]


def settle(flow: Flow, point: Floats, direction: int) -> Task[Floats]:
    """Where the orbit is much later or earlier, at the same phase of any forcing, or else NaN."""
    for _ in range(_SETTLINGS):
        time = _SETTLING_TIME / ((yield from _pace(flow, point[None], np.zeros(1))) or 1)
        if flow.forcing is not None:
            time = _laps(flow, time) * float(flow.forcing.mid)
        point = (yield from flow.guess(point, direction * time)).end[0]
        if not np.isfinite(point).all():
            break
    return point


def loop_of(flow: Flow, seed: Seed) -> Task[Loop]:
    times = seed.path.times
    within = (times >= seed.first) & (times <= seed.first + seed.period)
    within[abs(times - seed.first).argmin()] = True
    pace = yield from _pace(flow, seed.path.points[within], times[within])
    most = MOST_UNKNOWNS // len(flow.states)
    count = int(np.clip(np.nan_to_num(seed.period * pace / seed.segment_time), _FEWEST_NODES, most))
    step = seed.period / count
    # The first node is at the time 0.
    at: Floats = np.arange(count, dtype=np.float64) * step
    at = np.where(at >= seed.first + seed.period, at - seed.period, at)
    nodes = (yield from _at(flow, seed.path, at)).end
    return Loop(nodes, step, 0 if flow.forcing is None else _laps(flow, seed.period))


def close(flow: Flow, loop: Loop, levels: Floats, pinned: int | None = None) -> Task[Loop | None]:
    """Newton's method. The first node keeps its state `pinned`, or else moves across the flow."""
    count, n = loop.nodes.shape
    first_size = np.ptp(loop.nodes, axis=0).max()
    for _ in range(_NEWTON_STEPS):
        found = yield from flow.guess(loop.nodes, loop.step, loop.begins, slopes=True)
        if not all(np.isfinite(getattr(found, part.name)).all() for part in fields(found)):
            return None
        segments = Segments(*(Interval(getattr(found, part.name)) for part in fields(found)))
        normal = found.rate[-1] if pinned is None else np.eye(n)[pinned]
        matrix = _equations.jacobian(loop, segments, normal, found.gradients[0]).lo
        try:
            step = -np.linalg.solve(
                matrix, _equations.residual(loop, segments, Interval(levels)).mid
            )
        except np.linalg.LinAlgError:
            return None
        moves, longer = step[: count * n].reshape(count, n), 0 if loop.laps else step[count * n]
        if pinned is not None:
            moves[0, pinned] = 0
        size, reach = np.ptp(loop.nodes, axis=0).max(), abs(loop.nodes).max()
        if not loop.laps and not size > max(1e-4 * first_size, _CONVERGED * reach):
            return None  # It shrinks to an equilibrium.
        room = max(size, reach) if loop.laps else size
        change = max(abs(moves).max() / (room or 1), abs(longer) / loop.step)
        share = _LONGEST_STEP / max(change, _LONGEST_STEP)
        loop = replace(loop, nodes=loop.nodes + share * moves, step=loop.step + share * longer)
        if change < _CONVERGED or abs(moves).max() < _CONVERGED * first_size * bool(loop.laps):
            return loop
    return None


def pin(flow: Flow, loop: Loop, levels: Floats, guess: Floats) -> Task[tuple[Loop, int]]:
    """The state that changes fastest at the first node, which slides to its guess if it is near."""
    if loop.laps:
        return loop, 0
    rate = np.nan_to_num((yield from flow.guess(loop.nodes[0], 0)).rate[0])
    state = int(abs(rate).argmax())
    if abs(delay := (guess[state] - loop.nodes[0, state]) / rate[state]) < loop.step:
        nodes = (yield from flow.guess(loop.nodes, delay)).end
        nodes[0, state] = guess[state]
        moved = yield from close(flow, replace(loop, nodes=nodes), levels, state)
        if moved is not None and abs(moved.step / loop.step - 1) < 1000 * _CONVERGED:
            return moved, state
    return loop, state


def _laps(flow: Flow, period: float) -> int:
    assert flow.forcing is not None
    return max(1, round(period / float(flow.forcing.mid)))


def _pace(flow: Flow, points: Floats, times: Floats) -> Task[float]:
    slopes = (yield from flow.guess(points, 0, times, slopes=True)).rate_slopes
    slopes = slopes[np.isfinite(slopes).all((1, 2))]
    pace = abs(np.linalg.eigvals(slopes)).max(initial=0)
    return float(pace if flow.forcing is None else max(pace, 2 * np.pi / flow.forcing.mid))


def _follow(flow: Flow, start: Floats, end: float) -> Task[Path]:
    """From the time 0 to `end`, or until the orbit or the budget ends. The times may fall."""
    times, points = np.zeros(1), start[None]
    pace = (yield from _pace(flow, points, times)) or 1.0
    for _ in range(_MOST_ROUNDS if 0 < end < math.inf else _ROUNDS_WITHOUT_PERIOD):
        left = abs(end - times[-1])
        if not left > _CONVERGED * abs(times[-1]):
            break
        span = math.copysign(min(_SAMPLES_AT_ONCE * _SAMPLE_TIME / pace, left), end)
        steps = span * np.arange(1, _SAMPLES_AT_ONCE + 1) / _SAMPLES_AT_ONCE
        ends = (yield from flow.guess(points[-1], steps, times[-1])).end
        known = np.logical_and.accumulate(np.isfinite(ends).all(-1))
        met = (yield from _pace(flow, ends[known], times[-1] + steps[known])) if known[0] else 0
        if not known[0] or met * abs(steps[0]) > 4 * _SAMPLE_TIME:
            pace = 4 * max(pace, _SAMPLE_TIME / abs(steps[0]))
            continue
        times, points = np.r_[times, times[-1] + steps[known]], np.r_[points, ends[known]]
        pace = max(met, pace / 2)
        if not known.all():
            break
    return Path(times, points)


def _at(flow: Flow, path: Path, times: Floats) -> Task[Segments[Floats]]:
    before = np.maximum(np.searchsorted(path.times, times, side="right") - 1, 0)
    begins = path.times[before]
    return (yield from flow.guess(path.points[before], times - begins, begins))


def _returns(flow: Flow, path: Path, period: float | None) -> Task[list[Seed]]:
    """Arcs that nearly close, with none or half of their time before 0. The best come first."""
    scored = []
    for share, longest in [(0, path.times[-1]), (0.5, 2 * min(-path.times[0], path.times[-1]))]:
        if period is not None:
            periods = np.array([period])
        elif flow.forcing is not None:
            periods = flow.forcing.mid * np.arange(1, _MOST_LAPS + 1)
        else:
            periods = _nearest_returns(path, share, longest)
        periods = periods[periods <= longest * (1 + 2 * _CONVERGED)]
        if not len(periods):
            continue
        for refined in (period is None and flow.forcing is None,) * 2 + (False,):
            times = np.outer([-share, 1 - share], periods)
            ends = yield from _at(flow, path, times.ravel())
            (first, last), rates = np.split(ends.end, 2), np.split(ends.rate, 2)
            if not refined:
                break
            rate = share * rates[0] + (1 - share) * rates[1]
            shift = ((last - first) * rate).sum(-1) / (rate**2).sum(-1)
            periods = periods - np.where(abs(shift) < periods / 4, shift, 0)
        # Among many returns some are near by chance, so a late one must be much nearer.
        scores = np.linalg.norm(last - first, axis=-1) * periods**2
        scored += [
            (score, Seed(path, -share * time, time))
            for score, time in zip(scores, periods, strict=True)
            if np.isfinite(score)
        ]
    return [seed for _, seed in sorted(scored, key=lambda pair: pair[0])]


def _nearest_returns(path: Path, share: float, longest: float) -> Floats:
    """The periods at which the gap between the arc's ends is least, and less than it has been."""
    if not longest > 0:
        return np.zeros(0)
    periods = np.linspace(0, longest, 2 * len(path.times))
    first, last = (
        np.stack([np.interp(side * periods, path.times, x) for x in path.points.T], -1)
        for side in (-share, 1 - share)
    )
    gaps = np.linalg.norm(last - first, axis=-1)
    least = (gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] <= gaps[2:])
    return np.asarray(periods[1:-1][least & (gaps < np.maximum.accumulate(gaps) / 2)[1:-1]])
