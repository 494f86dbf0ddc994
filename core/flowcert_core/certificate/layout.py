"""The names of a certificate's inputs and bounds, and how the bounds nest in JSON."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, Self

from flowcert_core.certificate.courses import CourseKeys
from flowcert_core.certificate.reasons import advice_for
from flowcert_core.job.job import Job
from flowcert_core.job.problem import ENTRY_GROUPS, Column

END_GROUPS = ("time", "values", "d1", "d2", "range")
GROUPS = (*END_GROUPS, *ENTRY_GROUPS)
_NO_KEYS = CourseKeys()


@dataclass(frozen=True)
class Layout:
    inputs: tuple[str, ...]
    columns: tuple[Column, ...]
    has_slack: bool  # Whether the job gives `options.slack`. Only then do its files have one.
    course_keys: CourseKeys = _NO_KEYS
    advice: str = ""  # What the job adds to some reasons.

    @classmethod
    def of(cls, job: Job) -> Self:
        problem, has_slack = job.problem, job.options.slack is not None
        keys = CourseKeys.of(problem)
        advice = advice_for(job.canonical, keys.unique)
        return cls(problem.inputs, problem.columns, has_slack, keys, advice)

    @classmethod
    def from_names(
        cls,
        inputs: Iterable[str],
        names: Iterable[str],
        has_slack: bool = False,
        unique: bool = False,
        modes: Iterable[str] = (),
        jumps: bool = False,
        advice: str = "",
    ) -> Self:
        columns = tuple(tuple(name.split(".")) for name in names)
        layout = cls(
            tuple(inputs), columns, has_slack, CourseKeys(unique, tuple(modes), jumps), advice
        )
        in_order = [
            (*key, str(i))
            for key, run in layout.series.items()
            for i in range(run.stop - run.start)
        ]
        if list(layout.columns[layout.ends :]) != in_order:
            raise ValueError("`columns` must end with those of `at` and `tube`, each in its order")
        return layout

    def to_names(self) -> list[Any]:
        """The arguments of `from_names`, less the last ones that are not needed."""
        arguments = [
            self.inputs,
            self.names,
            self.has_slack,
            *vars(self.course_keys).values(),
            self.advice,
        ]
        while not arguments[-1]:
            arguments.pop()
        return arguments

    @cached_property
    def ends(self) -> int:
        """How many columns come before the entries of `at` and `tube`."""
        return sum(column[0] not in ENTRY_GROUPS for column in self.columns)

    @cached_property
    def series(self) -> dict[Column, slice]:
        """The columns of each list of entries, by a key such as ("tube", "x")."""
        found, start = {}, 0
        for key, run in groupby(self.columns, lambda column: column[:2]):
            stop = start + sum(1 for _ in run)
            if key[0] in ENTRY_GROUPS:
                found[key] = slice(start, stop)
            start = stop
        return found

    @property
    def format(self) -> int:
        """A reader of format 1 would not know the entries."""
        return 2 if self.series else 1

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Paths such as `d1.x.y`. No identifier holds a dot, so they split again."""
        return tuple(".".join(column) for column in self.columns)

    def nest(self, leaves: Iterable[Any]) -> dict[str, Any]:
        """A leaf for each column but the entries, as `{"time": leaf, "values": {"x": leaf}}`."""
        tree: dict[str, Any] = {}
        for (*branches, last), leaf in zip(self.columns[: self.ends], leaves, strict=True):
            node = tree
            for branch in branches:
                node = node.setdefault(branch, {})
            node[last] = leaf
        return tree

    def flatten(self, tree: Mapping[str, Any]) -> list[Any]:
        """The inverse of `nest`. Keys that are not groups of bounds are passed over."""
        return _picked(tree, END_GROUPS, self.columns[: self.ends])

    def flatten_entries(self, tree: Mapping[str, Any]) -> list[Any]:
        """The lists in `at` and `tube`, one after the other."""
        entries = []
        lists = _picked(tree, ENTRY_GROUPS, self.series)
        for (key, run), listed in zip(self.series.items(), lists, strict=True):
            if type(listed) is not list or len(listed) != run.stop - run.start:
                raise ValueError(f"{'.'.join(key)} is not a list of {run.stop - run.start:,}")
            entries += listed
        return entries

    @cached_property
    def json_gaps(self) -> list[str]:
        """The JSON before, between and after the leaves, less the outermost braces."""
        marked = json.dumps(self.nest("?" * self.ends), ensure_ascii=False)
        return marked[1:-1].split('"?"')

    @cached_property
    def entry_gaps(self) -> list[str]:
        """The same for the entries."""
        tree: dict[str, dict[str, list[str]]] = {}
        for (group, name), run in self.series.items():
            tree.setdefault(group, {})[name] = ["?"] * (run.stop - run.start)
        return json.dumps(tree, ensure_ascii=False)[1:-1].split('"?"')


def json_members(gaps: list[str], leaves: Iterable[str]) -> str:
    return "".join(gap + leaf for gap, leaf in zip(gaps, [*leaves, ""], strict=True))


def _picked(tree: Mapping[str, Any], groups: Column, paths: Collection[Column]) -> list[Any]:
    found = dict(_leaves({key: tree[key] for key in groups if key in tree}, ()))
    if odd := found.keys() ^ set(paths):
        path = min(odd)
        state = "is not among `columns`" if path in found else "is missing"
        raise ValueError(f"the bound {'.'.join(path)} {state}")
    return [found[path] for path in paths]


def _leaves(tree: Mapping[str, Any], path: Column) -> Iterator[tuple[Column, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict) and (value or not path):  # No name hides behind a {}.
            yield from _leaves(value, (*path, key))
        else:
            yield (*path, key), value
