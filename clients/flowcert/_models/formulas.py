"""A model's expressions as one graph, and that graph as text of about the same size."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from flowcert._models.forms import AND, ATOM, PRODUCT, SUM, Form
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.literals import canonical_text
from flowcert_core.limits import MAX_JOB_BYTES, MAX_NESTING, MAX_TOKENS

# A part becomes a definition if it is repeated and longer than the first, or longer than the
# second. They only choose a spelling.
_LONGEST_REPEATED = 60
_LONGEST = 10 * MAX_NESTING
_DEEPEST = MAX_NESTING // 4


class Formulas:
    """Nodes by number. Equal nodes share a number, and operands come before their users."""

    def __init__(self) -> None:
        self._nodes: list[tuple[Form, tuple[int, ...]]] = []
        self._numbers: dict[tuple[Form, tuple[int, ...]], int] = {}

    def name(self, name: str) -> int:
        return self.apply(Form(name))

    def number(self, value: object) -> int:
        text = canonical_text(value)
        return self.apply(Form(text, SUM if text[0] == "-" else PRODUCT if "/" in text else ATOM))

    def apply(self, form: Form, *operands: int) -> int:
        for operand, need in zip(operands, form.needs, strict=True):
            if self.is_condition(operand) != (need < SUM):
                wanted = "a condition, such as x > 0" if need < SUM else "a number"
                raise InvalidJob(f"`{form.text.format(*'abc')}` needs {wanted}")
        node = form, operands
        if (number := self._numbers.setdefault(node, len(self._nodes))) == len(self._nodes):
            self._nodes.append(node)
            if number > MAX_TOKENS:
                raise InvalidJob(f"the expressions have more than {MAX_TOKENS:,} symbols")
        return number

    def is_condition(self, node: int) -> bool:
        return self._nodes[node][0].binding < SUM

    def leaf_text(self, node: int) -> str | None:
        form, operands = self._nodes[node]
        return None if operands else form.text

    def conjuncts(self, node: int) -> list[int]:
        """The conditions that `and` joins at the top, each once."""
        seen: dict[int, None] = {}
        pending = [node]
        while pending:
            if (node := pending.pop()) not in seen:
                seen[node] = None
                form, operands = self._nodes[node]
                pending += reversed(operands) if form.binding == AND else ()
        return [node for node in seen if self._nodes[node][0].binding != AND]

    def write(
        self, roots: Sequence[int], texts: Iterable[str] = (), outputs: Collection[str] = ()
    ) -> tuple[list[str], dict[str, str]]:
        """The text of each root, and the definitions that these read.

        A graph shares its parts and text does not, so without definitions it could double at each
        node. Their names occur in none of the job's other `texts`, and they read no `outputs`.
        """
        uses = self._uses(roots)
        taken = " ".join([*texts, *filter(None, map(self.leaf_text, uses))])
        prefix = "_s"
        while prefix in taken:
            prefix += "s"
        written: dict[int, tuple[str, int, int]] = {}  # The text, its binding and its depth.
        definitions: dict[str, str] = {}
        pinned, size = set[int](), 0
        for node in sorted(uses):
            form, operands = self._nodes[node]
            parts, depth = [], 0
            for operand, need in zip(operands, form.needs, strict=True):
                text, binding, inner = written[operand]
                parts.append(text if binding >= need else f"({text})")
                depth = max(depth, inner + (binding < need) + form.text.count("("))
            text = form.text.format(*parts) if operands else form.text
            written[node] = text, form.binding, depth
            if (size := size + len(text)) > 4 * MAX_JOB_BYTES:
                raise InvalidJob("the expressions are too long to write out")
            longest = _LONGEST_REPEATED if uses[node] > 1 else _LONGEST
            if form.text in outputs or not pinned.isdisjoint(operands):
                pinned.add(node)
            elif operands and form.binding >= SUM and (len(text) > longest or depth > _DEEPEST):
                definitions[name := f"{prefix}{len(definitions)}"] = text
                written[node] = name, ATOM, 0
        return [written[root][0] for root in roots], definitions

    def _uses(self, roots: Sequence[int]) -> Counter[int]:
        uses = Counter(roots)
        for node in range(max(roots, default=-1), -1, -1):
            form, operands = self._nodes[node]
            for place, operand in enumerate(operands if node in uses else ()):
                uses[operand] += form.text.count(f"{{{place}}}")
        return uses
