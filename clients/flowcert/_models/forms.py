"""How each operation is written in a job, and its names in NumPy and SymPy.

The parser alone says which functions exist: it refuses the others by name.
"""

from typing import NamedTuple

# How tightly a text holds together. Those below SUM are conditions.
OR, AND, NOT, COMPARISON, SUM, PRODUCT, POWER, ATOM = range(8)


class Form(NamedTuple):
    text: str  # With {0} for the first operand.
    binding: int = ATOM
    needs: tuple[int, ...] = ()  # An operand that binds less tightly than this gets brackets.


def _call(name: str, operands: int = 1) -> Form:
    places = ", ".join(f"{{{place}}}" for place in range(operands))
    return Form(f"{name}({places})", ATOM, (SUM,) * operands)


_SAME_NAME = "sqrt exp log sin cos tan sinh cosh tanh erf log10 cbrt sign"
_INVERSES = "sin cos tan sinh cosh tanh"
_COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_TO_RADIANS = Form("{0}*pi/180", PRODUCT, (PRODUCT,))
_TO_DEGREES = Form("{0}*180/pi", PRODUCT, (PRODUCT,))

NUMPY = {
    "add": Form("{0} + {1}", SUM, (SUM, PRODUCT)),
    "subtract": Form("{0} - {1}", SUM, (SUM, PRODUCT)),
    "multiply": Form("{0}*{1}", PRODUCT, (PRODUCT, POWER)),
    "divide": Form("{0}/{1}", PRODUCT, (PRODUCT, POWER)),
    "negative": Form("-{0}", SUM, (PRODUCT,)),
    **dict.fromkeys(("power", "float_power"), Form("{0}^{1}", POWER, (ATOM, ATOM))),
    **dict.fromkeys(("positive", "conjugate"), Form("({0})", ATOM, (SUM,))),
    **{name: _call(name) for name in _SAME_NAME.split()},
    **{f"arc{name}": _call(f"a{name}") for name in _INVERSES.split()},
    "arctan2": _call("atan2", 2),
    **dict.fromkeys(("absolute", "fabs"), _call("abs")),
    **dict.fromkeys(("minimum", "fmin"), _call("min", 2)),
    **dict.fromkeys(("maximum", "fmax"), _call("max", 2)),
    "clip": Form("min(max({0}, {1}), {2})", ATOM, (SUM, SUM, SUM)),
    "square": Form("{0}^2", POWER, (ATOM,)),
    "reciprocal": Form("1/{0}", PRODUCT, (POWER,)),
    "hypot": Form("sqrt({0}^2 + {1}^2)", ATOM, (ATOM, ATOM)),
    "exp2": Form("2^{0}", POWER, (ATOM,)),
    "expm1": Form("exp({0}) - 1", SUM, (SUM,)),
    "expit": Form("1/(1 + exp(-{0}))", PRODUCT, (PRODUCT,)),
    "erfc": Form("1 - erf({0})", SUM, (SUM,)),
    "log2": Form("log({0})/log(2)", PRODUCT, (SUM,)),
    "log1p": Form("log(1 + {0})", ATOM, (PRODUCT,)),
    **dict.fromkeys(("deg2rad", "radians"), _TO_RADIANS),
    **dict.fromkeys(("rad2deg", "degrees"), _TO_DEGREES),
    "heaviside": Form("where({0} < 0, 0, where({0} > 0, 1, {1}))", ATOM, (SUM, SUM)),
    "where": Form("where({0}, {1}, {2})", ATOM, (OR, SUM, SUM)),
    **{n: Form(f"{{0}} {sign} {{1}}", COMPARISON, (SUM, SUM)) for n, sign in _COMPARISONS.items()},
    **dict.fromkeys(("logical_and", "bitwise_and"), Form("{0} and {1}", AND, (AND, AND))),
    **dict.fromkeys(("logical_or", "bitwise_or"), Form("{0} or {1}", OR, (OR, OR))),
    **dict.fromkeys(("logical_not", "invert"), Form("not ({0})", NOT, (OR,))),
}

_SYMPY_AS_NUMPY = {
    "Add": "add",
    "Mul": "multiply",
    "Pow": "power",
    "atan2": "arctan2",
    "Abs": "absolute",
    "Min": "minimum",
    "Max": "maximum",
    "Heaviside": "heaviside",
    "UnevaluatedExpr": "positive",
    "StrictLessThan": "less",
    "LessThan": "less_equal",
    "StrictGreaterThan": "greater",
    "GreaterThan": "greater_equal",
    "And": "logical_and",
    "Or": "logical_or",
    "Not": "logical_not",
    **{f"a{name}": f"arc{name}" for name in _INVERSES.split()},
    **{name: name for name in "exp log sin cos tan sinh cosh tanh erf erfc sign".split()},  # noqa: SIM905
}
SYMPY = {
    **{name: NUMPY[other] for name, other in _SYMPY_AS_NUMPY.items()},
    "sec": Form("1/cos({0})", PRODUCT, (SUM,)),
    "csc": Form("1/sin({0})", PRODUCT, (SUM,)),
    "cot": Form("cos({0})/sin({0})", PRODUCT, (SUM,)),
    "sech": Form("1/cosh({0})", PRODUCT, (SUM,)),
    "csch": Form("1/sinh({0})", PRODUCT, (SUM,)),
    "coth": Form("1/tanh({0})", PRODUCT, (SUM,)),
}
