"""Plans for summing over any kind of inheritance: an order in which to eliminate a pedigree's people and gametes."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayespen.arrays import Array
from bayespen.engine.factors import Algebra, Factor, TooLarge
from bayespen.engine.hazard_tables import Growing, population_tables
from bayespen.engine.pruning import prune
from bayespen.engine.terms import log_test_likelihood
from bayespen.errors import DataError, ModelError
from bayespen.families.table import FamilyTable
from bayespen.kernels import tables as t
from bayespen.model.inheritance.kinds import SEXES, Inheritance
from bayespen.model.inheritance.polygene import Polygene

_UNKNOWN_SEX = -1
_TRIAL_FREQUENCY = 0.3

#: A pruned pedigree: by node, the person's sex, and then the nodes of the father and the mother unless a founder.
Shape = tuple[tuple[int, ...], ...]


class Plan(NamedTuple):
    number: int
    people: Array  # a table of `tables.Person`
    products: Array
    entries: int


def people_of(shape: Shape) -> Array:
    return t.Person.table(founder=[len(person) == 1 for person in shape], sex=[person[0] for person in shape])


def _sexes(families: FamilyTable) -> Array:
    """By node of the pedigree, a position in SEXES. A parent's follows from the role."""
    pedigree, sex = families.pedigree, np.full(len(families.pedigree.family), _UNKNOWN_SEX)
    for code, name in enumerate(SEXES):
        sex[pedigree.same[np.flatnonzero(families.words("sex") == name)]] = code
    for parents, name in zip(pedigree.parents[pedigree.father >= 0].T, "MF"):
        sex[parents] = SEXES.index(name)
    return sex


def _is_stationary(locus: Inheritance) -> bool:
    """Whether the children of founders have the founders' frequencies."""
    father, mother = (locus.founders(_TRIAL_FREQUENCY, sex) for sex in (locus.sexes[-1], locus.sexes[0]))
    return all(
        np.allclose(
            mother @ np.tensordot(father, locus.transmission(sex), 1), locus.founders(_TRIAL_FREQUENCY, sex), 0, 1e-14
        )
        for sex in locus.sexes
    )


class EliminationPlanner:
    """Makes one plan for each shape of pedigree. Outcomes and test results do not change a plan."""

    def __init__(self, families: FamilyTable, locus: Inheritance, polygene: Polygene) -> None:
        self.families, self.locus, self.polygene = families, locus, polygene
        self.states, self.stationary = len(locus.genotypes) * polygene.levels, _is_stationary(locus)
        self.sex = _sexes(families) if locus.depends_on_sex else np.zeros(len(families.pedigree.family), int)
        self.population, self.log_test_likelihood = population_tables(locus, polygene), log_test_likelihood(locus)
        self.algebra, self.constants = Algebra(), Growing()
        self.one = self._constant(np.ones(()))
        self.own_layout = self.algebra.layout(np.arange(self.states)[:, None])
        meioses = [polygene.beside(locus.meiosis(sex)) for sex in locus.sexes]
        #: By the child's sex: the factors from each parent to a gamete, and from the gametes to the child.
        self.meioses = [[self._constant(table) for table in meiosis] for meiosis in meioses]
        self.gametes = [meiosis.union.shape[:2] for meiosis in meioses]
        self._by_family: dict[bytes, tuple[Shape, Array]] = {}
        self._by_shape: dict[Shape, Plan] = {}

    def _constant(self, table: Array) -> Factor:
        layout = self.algebra.layout(np.argwhere(table))
        return Factor((), layout, self.constants.add(table[table != 0].reshape(-1, 1)), constant=True)

    def plan(self, family: int, informative: Array) -> tuple[Plan, Array]:
        """The plan, and its node for each of the family's members (ABSENT if pruned), given who is ``informative``."""
        shape, node = self.pruned(family, informative)
        return self.plan_of(family, shape), node

    def plan_of(self, family: int, shape: Shape) -> Plan:
        if shape not in self._by_shape:
            self._by_shape[shape] = self._build(family, shape)
        return self._by_shape[shape]

    def pruned(self, family: int, informative: Array) -> tuple[Shape, Array]:
        """The family without those whom the sum can do without, and each member's node in it."""
        members = self.families.pedigree.members[family]
        parents, sex = self.families.pedigree.local_parents[members], self.sex[members]
        if self.states == 1:  # nothing is inherited
            parents = np.full_like(parents, t.ABSENT)
        signature = parents.tobytes() + informative.tobytes() + sex.tobytes()
        if signature not in self._by_family:
            if (unknown := members[informative & (sex == _UNKNOWN_SEX)]).size:
                raise DataError([
                    f"{self.families.where(row)}: inheritance='{self.locus.name}' needs the sex. Give it."
                    for row in unknown
                ])  # fmt: skip
            kept = prune(parents.tolist(), informative.tolist(), self.stationary)
            node = np.full(len(members), t.ABSENT)
            node[sorted(kept)] = np.arange(len(kept))
            shape = tuple((int(sex[person]), *node[kept[person] or []].tolist()) for person in sorted(kept))
            self._by_family[signature] = shape, node
        return self._by_family[signature]

    def _build(self, family: int, shape: Shape) -> Plan:
        """The variables are the people, and then their gametes."""
        sizes, first = [self.states] * len(shape), self.constants.length
        factors = [Factor((k,), self.own_layout, first + k * self.states) for k in range(len(shape))]
        for child, (sex, *parents) in enumerate(shape):
            if parents:
                sperm, egg = len(sizes), len(sizes) + 1
                sizes += self.gametes[sex]
                scopes = (parents[0], sperm), (parents[1], egg), (sperm, egg, child)
                factors += [factor._replace(variables=scope) for factor, scope in zip(self.meioses[sex], scopes)]
        elimination = _Elimination(self.algebra, self.one, sizes, factors, first + len(shape) * self.states)
        try:
            elimination.run()
        except TooLarge:
            raise ModelError(
                f"Family {self.families.names[family]} has too many interlocking loops to sum over exactly. Remove "
                "remote ancestors, or split the family" + ("; or lower polygenes." if self.polygene.polygenes else ".")
            ) from None
        products = t.Product.from_rows(elimination.products)
        return Plan(len(self._by_shape), people_of(shape), products, elimination.entries)

    @property
    def plans(self) -> list[Plan]:
        return list(self._by_shape.values())

    def tables(self, plans: Sequence[Plan]) -> t.Elimination:
        if not plans:
            return t.LEFT_OUT
        people, products = (np.array([len(getattr(plan, name)) for plan in plans]) for name in ("people", "products"))
        table = t.EliminationPlan.table(
            first_person=np.cumsum(people) - people, people=people, states=self.states,
            first_product=np.cumsum(products) - products, end_product=np.cumsum(products),
            entries=[plan.entries for plan in plans],
        )  # fmt: skip
        algebra = self.algebra
        return t.Elimination(
            table, np.concatenate([plan.people for plan in plans]), np.concatenate([plan.products for plan in plans]),
            np.append(0, algebra.sum_ends.whole()), algebra.left_entries.whole(), algebra.right_entries.whole(),
            self.constants.whole(),
        )  # fmt: skip


class _Elimination:
    """Greedy: always sum out the variable that leaves the smallest factor."""

    def __init__(self, algebra: Algebra, one: Factor, sizes: list[int], factors: list[Factor], entries: int) -> None:
        self.algebra, self.one, self.sizes, self.entries = algebra, one, sizes, entries
        self.products: list[dict[str, int]] = []
        self.holding: list[dict[Factor, None]] = [{} for _ in sizes]  # by variable, the factors that have it
        for factor in factors:
            self._offer(factor)

    def _offer(self, factor: Factor) -> None:
        for variable in factor.variables:
            self.holding[variable][factor] = None

    def _cost(self, variable: int) -> int:
        neighbours = set(itertools.chain.from_iterable(factor.variables for factor in self.holding[variable]))
        return math.prod(self.sizes[other] for other in neighbours) // self.sizes[variable]

    def run(self) -> None:
        costs = [self._cost(variable) for variable in range(len(self.sizes))]
        queue = sorted((cost, variable) for variable, cost in enumerate(costs))
        while queue:
            cost, variable = heapq.heappop(queue)
            if cost != costs[variable] or not self.holding[variable]:
                continue
            # Small factors first keeps the partial products small. The left one is the one that varies.
            first, *others = sorted(self.holding[variable], key=lambda f: (f.constant, self.algebra.size(f)))
            others.sort(key=lambda factor: (len(set(factor.variables) - set(first.variables)), factor.constant))
            for factor in others or [self.one]:
                first = self._multiply(first, factor)
            for other in first.variables:
                costs[other] = self._cost(other)
                heapq.heappush(queue, (costs[other], other))

    def _multiply(self, left: Factor, right: Factor) -> Factor:
        """Replace two factors by their product, summed over the variables that no other factor has."""
        for factor in (left, right):
            for variable in factor.variables:
                del self.holding[variable][factor]
        kept = tuple(variable for variable in dict.fromkeys(left.variables + right.variables) if self.holding[variable])
        sums = self.algebra.multiply(left, right, kept)
        self.products.append({
            "left": left.first_entry, "right": right.first_entry, "result": self.entries,
            "left_size": self.algebra.size(left), "right_size": 0 if right.constant else self.algebra.size(right),
            "left_source": left.source, "right_source": right.source, "first_sum": sums.first, "end_sum": sums.end,
            "final": not kept,
        })  # fmt: skip
        result = Factor(kept, sums.layout, self.entries, len(self.products))
        self.entries += sums.end - sums.first
        self._offer(result)
        return result
