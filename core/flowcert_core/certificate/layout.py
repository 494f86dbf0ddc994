"""The names of a certificate's inputs and bounds, and how the bounds nest in JSON."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from flowcert_core.job.job import Job
from flowcert_core.job.problem import Column

GROUPS = ("time", "values", "d1", "d2", "range")


@dataclass(frozen=True)
class Layout:
    inputs: tuple[str, ...]
    columns: tuple[Column, ...]
    has_slack: bool  # Whether the job gives `options.slack`. Only then do its files have one.

    @classmethod
    def of(cls, job: Job) -> Self:
        return cls(job.problem.inputs, job.problem.columns, job.options.slack is not None)

    @classmethod
    def from_names(
        cls, inputs: Iterable[str], names: Iterable[str], has_slack: bool = False
    ) -> Self:
        return cls(tuple(inputs), tuple(tuple(name.split(".")) for name in names), has_slack)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Paths such as `d1.x.y`. No identifier holds a dot, so they split again."""
        return tuple(".".join(column) for column in self.columns)

    def nest(self, leaves: Iterable[Any]) -> dict[str, Any]:
        """One leaf for each column, as `{"time": leaf, "values": {"x": leaf}}`."""
        tree: dict[str, Any] = {}
        for (*branches, last), leaf in zip(self.columns, leaves, strict=True):
            node = tree
            for branch in branches:
                node = node.setdefault(branch, {})
            node[last] = leaf
        return tree

    def flatten(self, tree: Mapping[str, Any]) -> list[Any]:
        """The inverse of `nest`. Keys that are not groups of bounds are passed over."""
        found = dict(_leaves({key: tree[key] for key in GROUPS if key in tree}, ()))
        if odd := found.keys() ^ set(self.columns):
            column = min(odd)
            state = "is not among `columns`" if column in found else "is missing"
            raise ValueError(f"the bound {'.'.join(column)} {state}")
        return [found[column] for column in self.columns]

    @cached_property
    def json_gaps(self) -> list[str]:
        """The JSON before, between and after the leaves, less the outermost braces."""
        marked = json.dumps(self.nest("?" for _ in self.columns), ensure_ascii=False)
        return marked[1:-1].split('"?"')

    def json_members(self, leaves: Iterable[str]) -> str:
        return "".join(gap + leaf for gap, leaf in zip(self.json_gaps, [*leaves, ""], strict=True))


def _leaves(tree: Mapping[str, Any], path: Column) -> Iterator[tuple[Column, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict) and (value or not path):  # No name hides behind a {}.
            yield from _leaves(value, (*path, key))
        else:
            yield (*path, key), value
