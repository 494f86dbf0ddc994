"""What each PTX instruction that computes a value means, as a C expression.

Every register is a u64 that holds its value's bits; readers cut it to the type that they name.
"""

import re

_INTEGER = r"(?P<type>[bsu](?:16|32|64))"
_BINARY = {"add": "+", "sub": "-", "mul.lo": "*", "and": "&", "or": "|", "xor": "^"}
_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_ROUNDINGS = {"rn": "NEAREST", "rz": "TOWARD_ZERO", "rm": "DOWNWARD", "rp": "UPWARD"}
_SIGN = "0x8000000000000000u"
_rules = []


def cut(kind, value):
    """`value` as the PTX type `kind`, widened to 64 bits so that C cannot promote it."""
    if kind[0] == "s":
        return f"(s64)(s{kind[1:]}){value}"
    return value if kind[1:] == "64" else f"(u64)(u{kind[1:]}){value}"


def expression(opcode, sources):
    """None if the instruction is unknown."""
    for pattern, rule in _rules:
        if match := pattern.fullmatch(opcode):
            return rule(*sources, **match.groupdict())
    return None


def _rule(pattern):
    return lambda rule: _rules.append((re.compile(pattern), rule))


@_rule(r"(?P<op>add|sub|mul|fma|div|rcp|sqrt)\.(?P<rounding>r[nzmp])\.f64")
def _rounded(*sources, op, rounding):
    return f"f64_{op}({_ROUNDINGS[rounding]}, {', '.join(sources)})"


@_rule(r"(?P<op>neg|abs)\.f64")
def _signed(a, op):
    return f"{a} ^ {_SIGN}" if op == "neg" else f"{a} & ~{_SIGN}"


@_rule(r"(?P<op>min|max)\.f64")
def _extreme_double(a, b, op):
    return f"f64_extreme({'LESS' if op == 'min' else 'MORE'}, {a}, {b})"


@_rule(r"setp\.(?P<op>eq|ne|lt|le|gt|ge|num|nan)(?P<unordered>u?)\.f64")
def _compare_doubles(a, b, op, unordered):
    holds = {"eq": "EQUAL", "ne": "LESS|MORE", "lt": "LESS", "le": "LESS|EQUAL", "gt": "MORE"}
    holds |= {"ge": "MORE|EQUAL", "num": "LESS|EQUAL|MORE", "nan": "UNORDERED"}
    return f"f64_compare({holds[op]}{'|UNORDERED' * bool(unordered)}, {a}, {b})"


@_rule(rf"cvt\.(?P<rounding>r[nzmp])\.f64\.{_INTEGER}(?<!u64)")
def _to_double(a, rounding, type):
    return f"f64_from_integer({_ROUNDINGS[rounding]}, {cut(type, a)})"


@_rule(r"cvt\.rzi\.s64\.f64")
def _from_double(a):
    return f"f64_truncate({a})"


@_rule(r"mov\.(?:f64|[bsu](?:16|32|64))|cvta\.(?:to\.)?(?:global|const)\.u64")
def _move(a):
    return a


@_rule(r"cvta\.(?P<to>to\.)?local\.u64")
def _local_address(a, to):
    return f"{a} {'-' if to else '+'} LOCAL_WINDOW"


@_rule(r"cvta\.(?P<to>to\.)?shared\.u64")
def _shared_address(a, to):
    return f"{a} {'-' if to else '+'} REGION(SHARED_REGION)"


@_rule(r"selp\.(?:f64|[bsu](?:16|32|64))")
def _select(a, b, condition):
    return f"{condition} ? {a} : {b}"


@_rule(r"(?P<op>mov|not)\.pred")
def _predicate(a, op):
    return f"{a} {'!=' if op == 'mov' else '=='} 0"


@_rule(r"(?P<op>and|or|xor)\.pred")
def _logic(a, b, op):
    return f"({a} != 0) {_BINARY[op]} ({b} != 0)"


@_rule(rf"(?P<op>add|sub|mul\.lo|and|or|xor)\.{_INTEGER}")
def _wrapping(a, b, op, type):
    return f"{a} {_BINARY[op]} {b}"


@_rule(rf"(?P<op>not|neg)\.{_INTEGER}")
def _complement(a, op, type):
    return f"{'~' if op == 'not' else '-'}{a}"


@_rule(r"abs\.(?P<type>s32|s64)")
def _magnitude(a, type):
    return f"{cut(type, a)} < 0 ? -{a} : {a}"


@_rule(rf"mad\.lo\.{_INTEGER}")
def _multiply_add(a, b, c, type):
    return f"{a} * {b} + {c}"


@_rule(r"(?:mul|mad)\.wide\.(?P<type>[su](?:16|32))")
def _wide(a, b, c="0", *, type):
    return f"{cut(type, a)} * {cut(type, b)} + {c}"


@_rule(r"mul\.hi\.(?P<type>[su]32)")
def _high(a, b, type):
    return f"{cut(type, a)} * {cut(type, b)} >> 32"


@_rule(r"(?P<op>div|rem)\.(?P<type>[su](?:32|64))")
def _divide(a, b, op, type):
    return f"{cut(type, a)} {'/' if op == 'div' else '%'} {cut(type, b)}"


@_rule(rf"(?P<op>min|max)\.{_INTEGER}")
def _extreme(a, b, op, type):
    return f"{cut(type, a)} {'<' if op == 'min' else '>'} {cut(type, b)} ? {a} : {b}"


@_rule(rf"(?P<op>shl|shr)\.{_INTEGER}")
def _shift(a, b, op, type):
    if op == "shr" and type[0] == "s":
        return f"{cut(type, a)} >> ((u32){b} < 63 ? (u32){b} : 63)"
    return f"(u32){b} < 64 ? {cut(type, a)} {'<<' if op == 'shl' else '>>'} (u32){b} : 0"


@_rule(r"bfi\.b(?P<bits>32|64)")
def _insert_field(field, base, position, length, bits):
    return f"insert_field({field}, {base}, (u8){position}, (u8){length})"


@_rule(r"bfe\.(?P<type>u32|u64)")
def _extract_field(a, position, length, type):
    shifted = f"(u8){position} < 64 ? {cut(type, a)} >> (u8){position} : 0"
    return f"insert_field({shifted}, 0, 0, (u8){length})"


@_rule(r"dp2a\.lo\.u32\.u32")
def _dot_halves_with_bytes(a, b, c):
    return f"{c} + (u64)(u16){a} * (u8){b} + (u64)(u16)({a} >> 16) * (u8)({b} >> 8)"


@_rule(r"popc\.b32")
def _count_ones(a):
    return f"__builtin_popcount((u32){a})"


@_rule(r"prmt\.b32")
def _permute(a, b, selectors):
    return f"permute_bytes({a}, {b}, {selectors})"


@_rule(rf"setp\.(?P<op>eq|ne|lt|le|gt|ge)\.{_INTEGER}")
def _compare(a, b, op, type):
    return f"{cut(type, a)} {_COMPARISONS[op]} {cut(type, b)}"


@_rule(r"cvt\.(?P<target>[su](?:8|16|32|64))\.(?P<source>[su](?:8|16|32|64))")
def _convert(a, target, source):
    return cut(target, cut(source, a))
