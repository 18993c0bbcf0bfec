"""Plans for peeling: which people matter, where loops are cut, and in what order to sum. See `kernels.peel`."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from bayespen.arrays import Array
from bayespen.errors import ModelError
from bayespen.families.table import Families
from bayespen.kernels import tables as t
from bayespen.kernels.lanes import WIDTH
from bayespen.kernels.peel import peel_many

MOST_STATES = 3**8  # passes over a pedigree that its loops may cost


def genotypes(allowed: int) -> list[int]:
    return [copies for copies in range(3) if allowed >> copies & 1]


class LocalPedigrees:
    """Each family's pedigree in positions of its own, rows first."""

    def __init__(self, families: Families) -> None:
        self.pedigree, self.names = families._pedigree, families._names
        self.position = np.zeros(len(self.pedigree.family), np.int64)
        for members in self.pedigree.members:
            self.position[members] = np.arange(len(members))
        self.parents = np.where(self.pedigree.parents >= 0, self.position[self.pedigree.parents], -1)

    def allowed(self, by_row: Array) -> Array:
        """By node, with identical twins' results on the one who stands for them."""
        allowed = np.full(len(self.position), 7)
        np.bitwise_and.at(allowed, self.pedigree.same[: len(by_row)], by_row)
        return allowed


@dataclass
class Planner:
    """Collects the tables of distinct plans.

    ``classes`` gives each genotype the lowest one with the same effect. Where the classes of the people whose genotype
    matters have at most ``most_enumerated`` configurations, these are listed too.
    """

    local: LocalPedigrees
    classes: tuple[int, ...] = (0, 1, 2)
    most_enumerated: int = 0
    rows: dict[str, list[list[int]]] = field(default_factory=lambda: defaultdict(list))
    members: list[Array] = field(default_factory=list)
    known: dict[bytes, tuple[int, Array]] = field(default_factory=dict)
    blocks: int = 0
    member_rows: int = 0

    def plan(self, family: int, allowed: Array, wanted: Array) -> tuple[int, Array]:
        """The plan's number, and its node for each of the family's people (-1 if pruned).

        ``allowed`` and ``wanted`` (whose genotype matters) are by node of the whole pedigree.
        """
        members = self.local.pedigree.members[family]
        allowed, wanted, parents = allowed[members], wanted[members], self.local.parents[members]
        signature = parents.tobytes() + allowed.tobytes() + wanted.tobytes()
        if signature not in self.known:
            self.known[signature] = self._build(family, parents.tolist(), allowed.tolist(), wanted.tolist())
        return self.known[signature]

    def _build(
        self, family: int, parents: list[list[int]], allowed: list[int], wanted: list[bool]
    ) -> tuple[int, Array]:
        kept = _prune(parents, [w or a != 7 for w, a in zip(wanted, allowed)])
        order = sorted(kept, key=lambda person: (not wanted[person], person))
        node = np.full(len(parents), -1)
        node[order] = np.arange(len(order))
        nodes = [[allowed[person], int(kept[person] is None)] for person in order]
        couples: dict[tuple[int, ...], list[int]] = {}
        for person in order:
            if above := kept[person]:
                couple = tuple(sorted(int(node[parent]) for parent in above))
                couples.setdefault(couple, list(couple)).append(int(node[person]))
        units = list(couples.values())
        copies = _cut_loops(units, nodes)
        states = math.prod(len(genotypes(nodes[person][0])) for person in copies)
        if states > MOST_STATES:
            raise ModelError(
                f"Family {self.local.names[family]} has so many loops that summing over its genotypes would take "
                f"{states:.3g} passes; the limit is {MOST_STATES}. Split the family, or remove remote ancestors."
            )
        rows = self.rows
        first_node, first_step, first_pin = len(rows["nodes"]), len(rows["steps"]), len(rows["pins"])
        rows["nodes"] += nodes
        _order_steps(units, len(nodes), rows["steps"], rows["children"])
        for state in itertools.product(*(genotypes(nodes[person][0]) for person in copies)):
            rows["pins"] += [[copy, g] for person, g in zip(copies, state) for copy in copies[person]]
        members = self._enumerate([bits for bits, _ in nodes], sum(wanted))
        rows["plans"].append([
            first_node, len(nodes), first_step, len(rows["steps"]), first_pin, sum(map(len, copies.values())), states,
            self.blocks, len(members), self.member_rows,
        ])  # fmt: skip
        self.members.append(members.reshape(-1, WIDTH))
        self.blocks += len(members)
        self.member_rows += len(self.members[-1])
        return len(rows["plans"]) - 1, node

    def _enumerate(self, allowed: list[int], wanted: int) -> Array:
        choices = [sorted({self.classes[g] for g in genotypes(bits)}) for bits in allowed[:wanted]]
        count = math.prod(map(len, choices))
        if count > self.most_enumerated:
            return np.zeros((0, len(allowed), 3, WIDTH))
        members = np.zeros((-(-count // WIDTH), len(allowed), 3, WIDTH))
        for k, configuration in enumerate(itertools.product(*choices)):
            lane = members[k // WIDTH, :, :, k % WIDTH]
            lane[wanted:] = 2
            for person, chosen in enumerate(configuration):
                lane[person] = [2 * (one == chosen) for one in self.classes]
                lane[person, chosen] = 1
        return members

    def tables(self) -> dict[str, Array]:
        out = {name: np.array(rows) for name, rows in self.rows.items() if rows}
        return out | ({"members": np.concatenate(self.members)} if self.members else {})


def _prune(parents: list[list[int]], informative: list[bool]) -> dict[int, list[int] | None]:
    """The informative people and the ancestors who link them, each with the parents who are kept."""
    kept: dict[int, list[int] | None] = {}
    children: dict[int, list[int]] = defaultdict(list)
    pending = [person for person, matters in enumerate(informative) if matters]
    while pending:
        person = pending.pop()
        if person not in kept:
            kept[person] = parents[person] if parents[person][0] >= 0 else None
            for parent in kept[person] or ():
                children[parent].append(person)
                pending.append(parent)
    pending = list(kept)
    while pending:  # the only child of two silent founders is in Hardy-Weinberg equilibrium, like a founder
        person = pending.pop()
        above = kept.get(person)
        if above and all(kept[p] is None and not informative[p] and len(children[p]) == 1 for p in above):
            del kept[above[0]], kept[above[1]]
            kept[person] = None
            pending += children[person]
    return kept


def _cut_loops(units: list[list[int]], nodes: list[list[int]]) -> dict[int, list[int]]:
    """Make a forest of the nuclear families by copying people, in place. Returns each such person's nodes."""
    places = defaultdict(list)
    for u, unit in enumerate(units):
        for k, person in enumerate(unit):
            places[person].append((u, k))
    leader = list(range(len(units)))

    def find(u: int) -> int:
        while leader[u] != u:
            leader[u] = leader[leader[u]]
            u = leader[u]
        return u

    copies: dict[int, list[int]] = {}
    # Whoever closes a loop is copied, so those who cost least (the tested) or cut most go last.
    for person in sorted(places, key=lambda p: (-len(genotypes(nodes[p][0])), len(places[p]))):
        home = places[person][0][0]
        for u, k in places[person][1:]:
            if find(u) != find(home):
                leader[find(u)] = find(home)
            else:
                units[u][k] = len(nodes)
                copies.setdefault(person, [person]).append(len(nodes))
                nodes.append([7, 0])
    return copies


def _order_steps(units: list[list[int]], count: int, steps: list[list[int]], children: list[list[int]]) -> None:
    belongs = defaultdict(list)
    for u, unit in enumerate(units):
        for person in unit:
            belongs[person].append(u)
    reached, done = [False] * count, [False] * len(units)
    for root in range(count):
        if reached[root]:
            continue
        outward, queue = [[root, -1, -1, 0, 0]], [root]
        for target in queue:
            reached[target] = True
            for u in belongs[target]:
                if done[u]:
                    continue
                done[u] = True
                others = [person for person in units[u] if person != target]
                above = [person for person in units[u][:2] if person != target]
                first = len(children)
                children += [[person] for person in others[len(above) :]]
                outward.append([target, *[*above, -1][:2], first, len(children)])
                queue += others
        steps += reversed(outward)


class FamilyPeeler:
    """Genotype probabilities for every row of one family, under any number of sets of emissions."""

    def __init__(self, local: LocalPedigrees, family: int, rows: Array, allowed: Array) -> None:
        same = local.pedigree.same[rows]
        wanted = np.zeros(len(allowed), bool)
        wanted[same] = True
        planner = Planner(local)
        self.node = planner.plan(family, allowed, wanted)[1][local.position[same]]
        self.data = t.pack(planner.tables(), 0, 0)

    def __call__(self, log_emission: Array, frequency: Array) -> tuple[Array, Array]:
        """Log-likelihoods by case, and probabilities shaped as the emissions are: (row, genotype, case)."""
        merged = np.zeros((self.node.max() + 1, *log_emission.shape[1:]))
        for row, node in enumerate(self.node):
            merged[node] += log_emission[row]
        top = np.maximum(merged.max(axis=1, keepdims=True), -1e200)
        loglik, posterior = peel_many(*self.data, np.exp(merged - top), np.array(frequency, dtype=float))
        return loglik + top.sum(axis=(0, 1)), posterior[self.node]
