"""Gives the user's boxes their first bounds: from a node that they share, or from their own."""

from dataclasses import replace

import numpy as np

from flowcert_core.certificate.courses import MAY_BRANCH, hull_of_courses, may_branch, plain_courses
from flowcert_core.certificate.entries import Hull, hull_of
from flowcert_core.certificate.results import Floats, Results, Verdict
from flowcert_core.certificate.rows import take
from flowcert_engine.tree import sharing
from flowcert_engine.tree.aim import (
    DEFAULT_SLACK,
    achieved_slack,
    any_width_will_do,
    floors,
    is_strict,
)
from flowcert_engine.tree.arrays import Numbers, groups
from flowcert_engine.tree.blocks import Blocks, Members
from flowcert_engine.tree.bounding import Bounded, bound
from flowcert_engine.tree.cutting import centres
from flowcert_engine.tree.filing import file_leaves, leaves_of
from flowcert_engine.tree.forest import Forest
from flowcert_engine.tree.launches import Launch, Launches, variables_of
from flowcert_engine.tree.mending import Pieces, expected_steps
from flowcert_engine.tree.owners import Owners
from flowcert_engine.tree.tables import Clusters, UserBoxes
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Nodes
from flowcert_gpu.method import grades, has_width
from flowcert_gpu.reports import NO_FLOATS
from flowcert_gpu.settling import Runs, Settled
from flowcert_gpu.work import LANES, cell_work

_MANY_BOXES = 2048  # From here on, longer steps are worth the last digits of a thin side.
_FIRST_SINGLES = 256  # They tell how much work the others are.
_BOUNDS_AT_ONCE = 2**16
_MOST_EXTRA_VARIABLES = 1


def _tally_courses(parts: list[Settled], nodes: Nodes, runs: Runs) -> None:
    """Gives one tally the courses of all the cells that came back in no row."""
    places = np.concatenate([p for part in parts for p in (part.places, part.open_places)])
    returned = np.bincount(np.searchsorted(runs.ends, places, "right"), minlength=len(runs.ends))
    counts, courses = np.diff(runs.ends, prepend=0) - returned, nodes.courses[runs.nodes]
    for number, part in enumerate(parts):
        if part.tally:
            not_unique, hull = counts @ courses[:, MAY_BRANCH], hull_of_courses(courses[counts > 0])
            tally = replace(part.tally, not_unique=int(not_unique), course=hull)
            parts[number] = part._replace(tally=tally)
            return


class FirstVisits:
    def __init__(self, launches: Launches, forest: Forest) -> None:
        self._launches, self._forest = launches, forest
        self._problem, self._options = launches.integrator.problem, launches.integrator.options

    def plant(self, user: Members) -> None:
        """Adds boxes to the forest, as clusters where that may pay."""
        self._forest.ends = len(self._problem.end_columns)
        self._forest.single_fineness = int(len(user) < _MANY_BOXES)
        if len(user) < sharing.FEWEST_MEMBERS or self._options.method == "lohner":
            self._forest.add("singles", user.listed())
            return
        for group in sharing.alike(user, len(self._problem.inputs)):
            self._add_clusters(self._root(group), group)

    def _root(self, members: Members) -> Clusters:
        first, size = members.at(np.zeros(1, np.intp)).boxes, np.array([len(members)])
        harmless = np.zeros((1, len(self._problem.columns)))
        root = Clusters(size, np.array([1]), np.array([0]), np.zeros(1), np.array([True]), harmless)
        known_start = self._problem.section is None or first.from_section[0] >= 0
        # A point's bounds are down to rounding, which a shared model could only add to.
        if size >= sharing.FEWEST_MEMBERS and known_start and variables_of(first):
            hull, grade = members.hulls(size), grades(first.lo, first.hi)
            if len(variables_of(hull)) > len(variables_of(first)) + _MOST_EXTRA_VARIABLES:
                return root  # Such boxes fill too little of their hull.
            degrees = self._launches.degrees(variables_of(hull), int(grade[0]))
            some, ones = sharing.samples(members, size, LANES), np.ones(LANES, np.intp)
            alone = next(self._launches.carry(some, ones * grade, ones, ones - 1)).nodes
            if not alone.estimates.steps.any() and not alone.enclosures.failed.any():
                return root  # With no steps to share, a model could only add to the widths.
            if alone.enclosures.failed.all() and self._centres_fail(some):
                return root  # A node that holds such a point fails, however it is mended.
            root.wide[0] = self._options.method == "taylor-model" or sharing.are_wide(alone)
            root.harmless[0] = sharing.harmless_remainders(alone)
            root.degree = np.minimum(sharing.affordable_degree(degrees, root, LANES), degrees.usual)
            root.fineness[0] = sharing.first_fineness(hull, first)
        return root

    def _centres_fail(self, boxes: Boxes) -> bool:
        zeros = np.zeros(len(boxes), np.intp)
        launches = self._launches.carry(centres(boxes), zeros, zeros, zeros)
        return all(launch.nodes.enclosures.failed.all() for launch in launches)

    def _add_clusters(self, clusters: Clusters, members: Members) -> None:
        shared = (clusters.degree > 1) & (clusters.size > 1)
        if not shared.all():
            self._forest.add("singles", members.of_runs(clusters.size, ~shared).listed())
            clusters, members = clusters[shared], members.of_runs(clusters.size, shared)
        self._forest.add("clusters", clusters)
        self._forest.add("members", members)

    def visit_clusters(self, most_work: float) -> None:
        forest = self._forest
        assert forest.clusters and forest.members
        count = max(int(np.searchsorted(np.cumsum(forest.clusters.work), most_work)), LANES)
        clusters, forest.clusters = forest.clusters[:count], forest.clusters[count:]
        total = int(clusters.size.sum())
        members, forest.members = forest.members[:total], forest.members[total:]
        hulls = members.hulls(clusters.size)
        firsts = members.at(np.cumsum(clusters.size) - clusters.size).boxes
        grade = grades(firsts.lo, firsts.hi)
        for launch in self._launches.carry(hulls, grade, clusters.degree, clusters.fineness):
            rows = launch.rows
            own_members = sharing.members_of(clusters, members, rows)
            if launch.nodes.method.degree == 1:  # The hull is a point.
                forest.add("singles", own_members.listed())
            else:
                self._share(launch, clusters[rows], own_members, hulls[rows])

    def _share(self, launch: Launch, clusters: Clusters, members: Members, hulls: Boxes) -> None:
        nodes = launch.nodes
        # A grid's cells fill their nodes, so the hull of the nodes' entries is that of theirs.
        by_nodes = self._forest.hull_of_entries and isinstance(members, Blocks)
        judgement = sharing.Judgement(nodes, clusters, members, own_entries=not by_nodes)
        degrees = self._launches.degrees(nodes.method.variables, launch.grade)
        taken = judgement.tight.copy()
        if len(loose := np.flatnonzero(~taken)):
            mended, cuts, worth_it = judgement.mend(loose, launch.fineness, degrees)
            taken[loose[~worth_it]] = True
            if len(again := loose[worth_it]):
                its_members = sharing.members_of(clusters, members, again)
                self._add_clusters(
                    *sharing.divide(mended[worth_it], its_members, hulls[again], cuts[worth_it])
                )
        if len(rows := np.flatnonzero(taken)):
            self._forest.credit += float(launch.work[rows].sum())
            alone = expected_steps(nodes, np.arange(len(clusters))) * degrees.work[1]
            its_members = sharing.members_of(clusters, members, rows)
            runs, floor = Runs(rows, np.cumsum(clusters.size[rows])), judgement.floor
            entries = self._entry_hull(nodes, hulls[rows], rows) if by_nodes else None
            if left := self._settle(its_members, launch, runs, floor, entries):
                self._bound(*left, launch, floor, alone, shared=True)

    def _entry_hull(self, nodes: Nodes, boxes: Boxes, node: Numbers) -> Hull | None:
        """Of some nodes. Their cells' entries are made to lie within it."""
        wanted, entries = np.empty((len(node), 2, 0)), nodes.integrator.reader.entries
        found = bound(nodes, boxes, node, floors(nodes, wanted)[node], wanted)
        self._launches.work += found.work
        nodes.narrow_entries(node, found.enclosures)
        return hull_of(found.enclosures.lo[:, entries], found.enclosures.hi[:, entries])

    def visit_singles(self, most_work: float) -> None:
        forest, launches = self._forest, self._launches
        assert forest.singles
        count = int(most_work / forest.single_work) if forest.single_work else _FIRST_SINGLES
        count = max(count, LANES) if len(forest.singles) > 1.25 * count else len(forest.singles)
        user, forest.singles = forest.singles[:count], forest.singles[count:]
        boxes, before = user.boxes, launches.work
        grade, degree = grades(boxes.lo, boxes.hi), np.ones(len(user), np.intp)
        if self._options.method == "taylor-model":
            for rows in groups(has_width(boxes.lo, boxes.hi), grade):
                degree[rows] = launches.degrees(
                    variables_of(boxes[rows]), int(grade[rows][0])
                ).usual
        for launch in launches.carry(boxes, grade, degree, forest.single_fineness * (degree == 1)):
            group = user if len(launch.rows) == len(user) else user[launch.rows]
            places = np.arange(len(group) + 1)
            enough = floors(launch.nodes, user.wanted, first=True)
            forest.credit += float(launch.work.sum())  # Less that of those that stay unsettled.
            if left := self._settle(group, launch, Runs(places[:-1], places[1:]), enough):
                self._bound(*left, launch, enough, launch.work, shared=False)
        forest.single_work = (launches.work - before) / len(user)

    def _settle(
        self,
        members: Members,
        launch: Launch,
        runs: Runs,
        floor: Floats,
        entries: Hull | None = None,
    ) -> tuple[UserBoxes, Numbers] | None:
        """Gives the boxes that the kernels leave open, if any, and their nodes.

        With a hull of their `entries`, a box that gets no row is spared the work for its own.
        """
        forest, nodes, launches = self._forest, launch.nodes, self._launches
        # A strict box has an aim, or a slack, to show.
        if is_strict(self._options, members.wanted):
            return members.listed(), runs.nodes_at(np.arange(len(members)))
        if any_width_will_do(self._options, members.wanted) or not nodes.method.variables:
            floor = NO_FLOATS
        spared = entries if forest.keep.least_verdict > Verdict.ENCLOSED else None
        if spared:
            nodes = nodes.without_entries()
            floor = floor[:, : forest.ends].copy() if floor.size else floor
        left, share = [], DEFAULT_SLACK / 2
        parts = nodes.settle(members.cells, runs, floor, share, forest.keep, launches.poll)
        if branching := may_branch(self._problem):
            _tally_courses(parts, nodes, runs)
        for part in parts:
            if len(part.indices) and spared:
                left.append(part.places)
            elif len(part.indices):
                starts = members.starts_at(part.places)
                courses = plain_courses(len(starts))
                if branching:
                    courses = nodes.courses[runs.nodes_at(part.places)]
                forest.done.append(Results.settled(*part[1:5], starts, courses))
            if part.tally:
                forest.tallies += (part.tally.extended(*spared) if spared else part.tally,)
            if len(part.open_places):
                left.append(part.open_places)
        settled = len(members) - sum(map(len, left))
        launches.work += settled * cell_work(nodes.method, nodes.plan.modelled)
        if not left:
            return None
        places = np.concatenate(left)
        return members.at(places), runs.nodes_at(places)

    def _bound(
        self,
        user: UserBoxes,
        node: Numbers,
        launch: Launch,
        enough: Floats,
        alone: Floats,
        shared: bool,
    ) -> None:
        """The floor `enough`, and `alone`, which is the work of a box on its own, are by node."""
        forest, columns = self._forest, len(self._problem.columns)
        size = max(_BOUNDS_AT_ONCE // columns, 1)
        left: list[UserBoxes] = []
        pieces: list[Pieces] = []
        for first in range(0, len(user), size):
            part, its_node = user[first : first + size], node[first : first + size]
            its_floor = enough.take(its_node, 0)
            found = bound(launch.nodes, part.boxes, its_node, its_floor, part.wanted)
            self._launches.work += found.work
            results = self._results(part, found, its_floor)
            if (rows := found.unsettled).any():
                depth = np.zeros(len(part), np.intp)
                left.append(part[rows])
                pieces.append(Pieces(part.index, part.boxes, depth, its_node, *found[:3])[rows])
                results = take(results, ~rows)
            forest.done.append(results)
            if not shared:
                forest.credit -= float(alone[its_node[rows]].sum())
            self._launches.poll()
        if left:
            whole = Pieces.joined(pieces)
            owners = Owners.of(
                UserBoxes.joined(left), columns, self._options.max_pieces, alone[whole.node]
            )
            owners = Owners.joined([forest.owners, owners]) if forest.owners else owners
            forest.owners = owners[np.argsort(owners.user.index)]
            floor = enough if shared else floors(launch.nodes, user.wanted)
            leaves = leaves_of(
                self._launches, forest.owners, launch, whole, floor, alone if shared else None
            )
            file_leaves(forest, leaves, self._options)

    def _results(self, user: UserBoxes, found: Bounded, floor: Floats) -> Results:
        lo, hi, ends = found.enclosures.lo, found.enclosures.hi, self._forest.ends
        starts, courses = user.boxes.from_section, found.enclosures.course
        results = Results.settled(user.index, found.verdict, lo, hi, starts, courses)
        if self._options.slack is not None:
            bounds = lo, hi, found.reach.low, found.reach.high, floor
            results.slack = achieved_slack(
                self._options, user.boxes, *(b[:, :ends] for b in bounds)
            )
        return results
