"""Arrays of intervals, with NumPy's shapes, indexing and broadcasting.

IEEE 754 gives each of + - * / sqrt to within one double of the truth in every rounding mode, so a
step to the next double outward is sound whatever the mode. Sums are taken one addition at a time,
never by BLAS. NaN stands for "unknown": it spreads, and no comparison with it holds.

With flush-to-zero set, even a comparison of doubles can be wrong, so every operation refuses.

`IntervalLike` is the type of whatever `Interval` accepts. `Floats` and `Bools` are NumPy arrays.
"""

import math
import re
import sys
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = [
    "Bools",
    "Floats",
    "Interval",
    "IntervalLike",
    "concatenate",
    "stack",
    "subdivide",
    "where",
]

Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
IntervalLike: TypeAlias = "Interval | ArrayLike | Fraction | Decimal | Sequence[Any]"

_quiet = np.errstate(all="ignore")
_SMALLEST = math.nextafter(0.0, 1.0)  # A literal would be read in the mode of the moment.
_HUGE_EXPONENT = re.compile(r"[eE][+-]?[0_]*[1-9](_?\d){4}")


class Interval:
    """`Interval(x)` encloses x, and `Interval(a, b)` all from a to b. Both may be arrays.

    A float means that double. Text such as "0.1" or "1/3", an integer, a Fraction and a Decimal
    mean their exact value; an exponent may have four digits. Lists may nest, and may hold
    intervals. The ends are the arrays `lo` and `hi`.

    The result of `+ - * / @`, of `**` with an integer and of `abs` holds the exact result for every
    choice of points. Division by an interval that holds 0 is unknown. For other functions, use a
    `Map`. `a | b` is the hull, and `a & b` the intersection, which is unknown if it is empty.

    `<`, `<=`, `>` and `>=` are True where they hold for every choice of points. `==`, `!=` and
    `bool` raise `TypeError`. `str` rounds outward.

    Operations are sound in all four rounding modes. If a library has set flush-to-zero or
    denormals-are-zero, they raise `FloatingPointError`.
    """

    __slots__ = ("hi", "lo")
    __array_ufunc__ = None  # So that `array * interval` comes here, and is not done by NumPy.
    lo: Floats
    hi: Floats

    def __init__(self, lo: IntervalLike, hi: "IntervalLike | None" = None) -> None:
        low, high = _enclose(lo)
        if hi is not None:
            high = _enclose(hi)[1]
        if np.any(low > high):
            raise ValueError("an interval's lower end is above its upper end")
        unknown = np.isnan(low) | np.isnan(high) | (low == np.inf) | (high == -np.inf)
        self.lo, self.hi = np.where(unknown, np.nan, low), np.where(unknown, np.nan, high)

    @staticmethod
    def around(centre: IntervalLike, radius: IntervalLike) -> "Interval":
        """Encloses centre ± radius."""
        size = _interval(radius).mag
        return _make(-size, size) + centre

    @property
    def shape(self) -> tuple[int, ...]:
        """As NumPy's."""
        return self.lo.shape

    @property
    def ndim(self) -> int:
        """As NumPy's."""
        return self.lo.ndim

    @property
    def T(self) -> "Interval":
        """Each matrix transposed: only the last two axes are swapped."""
        return _make(self.lo.mT, self.hi.mT)

    def reshape(self, *shape: int) -> "Interval":
        """The same intervals in another shape."""
        return _make(self.lo.reshape(shape), self.hi.reshape(shape))

    def broadcast_to(self, shape: Sequence[int]) -> "Interval":
        """The same intervals, repeated by NumPy's rules to fill `shape`."""
        return _make(np.broadcast_to(self.lo, shape), np.broadcast_to(self.hi, shape))

    def __len__(self) -> int:
        return len(self.lo)

    def __getitem__(self, index: Any) -> "Interval":
        return _make(self.lo[index], self.hi[index])

    def __iter__(self) -> Iterator["Interval"]:
        return (self[row] for row in range(len(self)))

    def replace(self, index: Any, value: IntervalLike) -> "Interval":
        """A copy with `value` at `index`."""
        lo, hi = self.lo.copy(), self.hi.copy()
        lo[index], hi[index] = _enclose(value)
        return _make(lo, hi)

    @property
    @_quiet
    def mid(self) -> Floats:
        """A double in each bounded interval, near its middle."""
        _check_subnormals()
        return np.asarray(np.clip(self.lo / 2 + self.hi / 2, self.lo, self.hi))

    @property
    def rad(self) -> Floats:
        """No point of the interval is further than this from `mid`."""
        return (self - self.mid).mag

    @property
    def width(self) -> Floats:
        """At least hi - lo."""
        return _add(self.hi, -self.lo, np.inf)

    @property
    def mag(self) -> Floats:
        """The largest absolute value."""
        _check_subnormals()
        return np.asarray(np.maximum(abs(self.lo), abs(self.hi)))

    @property
    def mig(self) -> Floats:
        """The smallest absolute value."""
        _check_subnormals()
        return np.asarray(np.maximum(np.maximum(self.lo, -self.hi), 0.0))

    @property
    def bounded(self) -> Bools:
        """Whether both ends are finite, and so not unknown."""
        return np.asarray(np.isfinite(self.lo) & np.isfinite(self.hi))

    # A comparison is True where it holds for every choice of points. False proves nothing.

    def __lt__(self, other: IntervalLike) -> Bools:
        return np.asarray(self.hi < _interval(other).lo)

    def __le__(self, other: IntervalLike) -> Bools:
        return np.asarray(self.hi <= _interval(other).lo)

    def __gt__(self, other: IntervalLike) -> Bools:
        return _interval(other) < self

    def __ge__(self, other: IntervalLike) -> Bools:
        return _interval(other) <= self

    def __eq__(self, other: object) -> NoReturn:
        # Python's default would make `x != 0` true of every interval.
        raise TypeError("intervals have no == or !=; use nonzero, disjoint or inside")

    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        raise TypeError("an interval is neither true nor false; compare it with something")

    @property
    def nonzero(self) -> Bools:
        """Whether each interval is proved not to hold 0."""
        return (self > 0) | (self < 0)

    def inside(self, other: IntervalLike) -> Bools:
        """Whether each interval is a subset of the other's doubles, `lo` to `hi`.

        Those were rounded outward. To compare with exact ends, write `(x >= "0.1") & (x <= "0.3")`.
        """
        outer = _interval(other)
        return np.asarray((outer.lo <= self.lo) & (self.hi <= outer.hi))

    def strictly_inside(self, other: IntervalLike) -> Bools:
        """The same, for the interior."""
        outer = _interval(other)
        return np.asarray((outer.lo < self.lo) & (self.hi < outer.hi))

    def contains(self, other: IntervalLike) -> Bools:
        """Whether the doubles `lo` to `hi` hold all of the other."""
        return _interval(other).inside(self)

    def disjoint(self, other: IntervalLike) -> Bools:
        """Whether the two are proved to have no point in common."""
        return (self < other) | (self > other)

    def __or__(self, other: IntervalLike) -> "Interval":
        """The hull of the two."""
        b = _interval(other)
        return _make(np.minimum(self.lo, b.lo), np.maximum(self.hi, b.hi))

    def __and__(self, other: IntervalLike) -> "Interval":
        """The intersection. It is unknown where it is empty."""
        b = _interval(other)
        lo, hi = np.maximum(self.lo, b.lo), np.minimum(self.hi, b.hi)
        return _known(lo <= hi, lo, hi)

    def hull(self, axis: int | tuple[int, ...] | None = None) -> "Interval":
        """The least interval that holds all along `axis`, or all of the array."""
        return _make(self.lo.min(axis), self.hi.max(axis))

    def max(self, axis: int | tuple[int, ...] | None = None) -> "Interval":
        """Encloses the maximum along `axis`, for every choice of points."""
        return _make(self.lo.max(axis), self.hi.max(axis))

    def min(self, axis: int | tuple[int, ...] | None = None) -> "Interval":
        """Encloses the minimum along `axis`, for every choice of points."""
        return _make(self.lo.min(axis), self.hi.min(axis))

    def sum(self, axis: int = -1) -> "Interval":
        """Encloses the sum along `axis`, for every choice of points."""
        terms = _make(np.moveaxis(self.lo, axis, 0), np.moveaxis(self.hi, axis, 0))
        if not len(terms):
            return Interval(np.zeros(terms.shape[1:]))
        while len(terms) > 1:
            half = len(terms) // 2
            pairs = terms[:half] + terms[half : 2 * half]
            terms = concatenate([pairs, terms[-1:]]) if len(terms) % 2 else pairs
        return terms[0]

    def __neg__(self) -> "Interval":
        return _make(-self.hi, -self.lo)

    def __abs__(self) -> "Interval":
        return _make(self.mig, self.mag)

    def __add__(self, other: IntervalLike) -> "Interval":
        b = _interval(other)
        return _make(_add(self.lo, b.lo, -np.inf), _add(self.hi, b.hi, np.inf))

    def __sub__(self, other: IntervalLike) -> "Interval":
        return self + -_interval(other)

    def __rsub__(self, other: IntervalLike) -> "Interval":
        return -self + other

    def __mul__(self, other: IntervalLike) -> "Interval":
        return _corners(np.multiply, self, _interval(other))

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: IntervalLike) -> "Interval":
        """Unknown where the divisor holds 0."""
        b = _interval(other)
        return _corners(np.divide, self, _known(b.nonzero, b.lo, b.hi))

    def __rtruediv__(self, other: IntervalLike) -> "Interval":
        return _interval(other) / self

    def __pow__(self, power: int) -> "Interval":
        if not isinstance(power, int | np.integer):
            raise TypeError(f"the power must be an integer, not {power!r}")
        if power < 0:
            return 1 / self**-power
        if power == 0:
            return _known(~np.isnan(self.lo), 1.0, 1.0)
        if power == 1:
            return self
        if power % 2:
            return self * self ** (power - 1)
        root = abs(self) ** (power // 2)
        return root * root

    @_quiet
    def sqrt(self) -> "Interval":
        """Encloses the square root. Unknown where the interval reaches below 0."""
        lo = np.maximum(_step(np.sqrt(self.lo), -np.inf), 0.0)
        hi = np.where(self.hi == 0, 0.0, _step(np.sqrt(self.hi), np.inf))
        return _known(self.lo >= 0, lo, hi)

    def __matmul__(self, other: IntervalLike) -> "Interval":
        """As in NumPy. For a batch of vectors, see `linalg.apply`."""
        b = _interval(other)
        if not self.ndim or not b.ndim or self.shape[-1] != b.shape[-min(2, b.ndim)]:
            raise ValueError(f"cannot multiply the shapes {self.shape} and {b.shape}")
        if b.ndim == 1:
            return (self * b).sum()
        if self.ndim == 1:
            return (self[None] @ b)[..., 0, :]
        batch = np.broadcast_shapes(self.shape[:-2], b.shape[:-2])
        total = Interval(np.zeros((*batch, self.shape[-2], b.shape[-1])))
        for k in range(self.shape[-1]):
            total = total + self[..., :, k, None] * b[..., None, k, :]
        return total

    def __rmatmul__(self, other: IntervalLike) -> "Interval":
        return _interval(other) @ self

    def decimals(self) -> tuple[str, str]:
        """One interval's ends, rounded outward to a few digits more than they share."""
        _check_subnormals()
        lo, hi = self.lo.item(), self.hi.item()
        if not math.isfinite(hi - lo):
            digits = 17
        elif lo == hi:
            digits = 20
        else:
            digits = min(17, 4 + int(math.log10(max(-lo, hi)) - math.log10(hi - lo) + 1))
        return _decimal(lo, digits, ROUND_FLOOR), _decimal(hi, digits, ROUND_CEILING)

    def __str__(self) -> str:
        return f"[{', '.join(map(str, self) if self.ndim else self.decimals())}]"

    def __repr__(self) -> str:
        return f"<Interval {self if self.lo.size <= 36 else f'of shape {self.shape}'}>"


def stack(parts: Sequence[IntervalLike], axis: int = 0) -> Interval:
    """As NumPy's, but the parts are broadcast to one shape first."""
    lows, highs = zip(*map(_enclose, parts), strict=True)
    return _make(*(np.stack(np.broadcast_arrays(*ends), axis) for ends in (lows, highs)))


def concatenate(parts: Sequence[IntervalLike], axis: int = 0) -> Interval:
    """As NumPy's. No bound changes."""
    lows, highs = zip(*map(_enclose, parts), strict=True)
    return _make(np.concatenate(lows, axis), np.concatenate(highs, axis))


def where(condition: ArrayLike, a: IntervalLike, b: IntervalLike) -> Interval:
    """`a` where `condition` is True, and `b` elsewhere."""
    (a_lo, a_hi), (b_lo, b_hi) = _enclose(a), _enclose(b)
    return _make(np.where(condition, a_lo, b_lo), np.where(condition, a_hi, b_hi))


def subdivide(box: IntervalLike, cells: Sequence[int]) -> Interval:
    """Encloses the equal cells of a box of shape (n,). The result has the shape (*cells, n)."""
    box = _interval(box)
    if box.shape != (len(cells),) or min(cells) < 1:
        raise ValueError(f"a box of shape {box.shape} cannot be cut into {tuple(cells)} cells")
    sides = []
    for axis, (side, count) in enumerate(zip(box, cells, strict=True)):
        edges = side.lo + (Interval(side.hi) - side.lo) * np.arange(count + 1) / count
        shape = [count if other == axis else 1 for other in range(len(cells))]
        sides.append(((edges[:-1] | edges[1:]) & side).reshape(*shape))
    return stack(sides, axis=-1)


def _make(lo: ArrayLike, hi: ArrayLike) -> Interval:
    _check_subnormals()
    made = object.__new__(Interval)
    made.lo, made.hi = np.asarray(lo), np.asarray(hi)
    return made


def _known(known: ArrayLike, lo: ArrayLike, hi: ArrayLike) -> Interval:
    return _make(np.where(known, lo, np.nan), np.where(known, hi, np.nan))


def _interval(value: IntervalLike) -> Interval:
    _check_subnormals()
    return value if isinstance(value, Interval) else Interval(value)


def _enclose(value: Any) -> tuple[Floats, Floats]:
    _check_subnormals()
    if isinstance(value, Interval):
        return value.lo, value.hi
    if isinstance(value, list | tuple) and value:
        # NumPy would turn a list of mixed kinds into floats or text, and round on the way.
        stacked = stack(value)
        return stacked.lo, stacked.hi
    array = np.asarray(value)
    small_integers = array.dtype.kind in "iu" and np.all((array >= -(2**53)) & (array <= 2**53))
    if small_integers or array.dtype in (np.float64, np.float32, np.float16):
        doubles = array.astype(np.float64, copy=False)
        return doubles, doubles
    if array.dtype.kind not in "iuUO":
        raise TypeError(f"cannot make intervals from values of type {array.dtype}")
    ends = np.array([_outward(_exact(item)) for item in array.ravel().tolist()]).reshape(-1, 2)
    return ends[:, 0].reshape(array.shape), ends[:, 1].reshape(array.shape)


def _exact(value: Any) -> Fraction:
    if isinstance(value, str | Decimal) and _HUGE_EXPONENT.search(str(value)):
        raise ValueError(f"an exponent may have four digits at most, unlike {str(value)[:40]!r}")
    return Fraction(value)


def _outward(exact: Fraction) -> tuple[float, float]:
    largest = Fraction(sys.float_info.max)
    lo = hi = float(max(-largest, min(exact, largest)))
    while lo > exact:
        lo = math.nextafter(lo, -math.inf)
    while hi < exact:
        hi = math.nextafter(hi, math.inf)
    return lo, hi


def _check_subnormals() -> None:
    if not _SMALLEST + _SMALLEST > 0:
        raise FloatingPointError(
            "this thread has flush-to-zero set, which makes intervals unsound; "
            "a library built with fast math is the usual cause"
        )


def _step(value: Floats, towards: float) -> Floats:
    _check_subnormals()
    return np.asarray(np.nextafter(value, towards))


@_quiet
def _add(a: Floats, b: Floats, towards: float) -> Floats:
    total = a + b
    return np.where((a == 0) | (b == 0) | (total == 0), total, _step(total, towards))


@_quiet
def _corners(operation: np.ufunc, a: Interval, b: Interval) -> Interval:
    """A product or quotient. A sign that the operands fix is kept, and so is an exact 0."""
    p, q, r, s = (operation(x, y) for x in (a.lo, a.hi) for y in (b.lo, b.hi))
    lo = _step(np.minimum(np.minimum(p, q), np.minimum(r, s)), -np.inf)
    hi = _step(np.maximum(np.maximum(p, q), np.maximum(r, s)), np.inf)
    a_plus, a_minus, b_plus, b_minus = a.lo >= 0, a.hi <= 0, b.lo >= 0, b.hi <= 0
    zero = (a_plus & a_minus) | (b_plus & b_minus)
    plus = zero | (a_plus & b_plus) | (a_minus & b_minus)
    minus = zero | (a_plus & b_minus) | (a_minus & b_plus)
    return _make(np.where(plus, np.maximum(lo, 0.0), lo), np.where(minus, np.minimum(hi, 0.0), hi))


def _decimal(value: float, digits: int, rounding: str) -> str:
    if not math.isfinite(value):
        return str(value)
    context = Context(prec=digits, rounding=rounding)
    rounded = context.normalize(Decimal(value)) if value else Decimal(0)
    return format(rounded, "f" if -5 < rounded.adjusted() < digits else "e")
