"""Where each member of a family goes.

Generations are rows. Partners stand side by side in chains, which are ordered so that few lines cross, and a linear
programme then centres parents over their children. Someone who cannot stand beside all their partners, or who has a
child in a generation other than the next, is drawn again there.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayespen.arrays import Array
from bayespen.families.pedigree import Pedigree

_SWEEPS = 12
_COMPACTNESS = 0.02  # the cost of a unit of width, beside that of a unit by which parents are off centre


@dataclass
class Symbol:
    node: int  # of the pedigree
    row: int
    repeated: bool = False
    x: float = 0.0
    partners: list[int] = field(default_factory=list)


@dataclass
class Couple:
    parents: tuple[int, int]  # symbols
    children: list[int]


Chain = list[int]


class Layout:
    """``widths`` is the room that each node of the pedigree needs."""

    def __init__(self, pedigree: Pedigree, nodes: Array, widths: dict[int, float]) -> None:
        top = int(pedigree.generation[nodes].min())
        self.pedigree, self.widths = pedigree, widths
        self.symbols = [Symbol(node, int(pedigree.generation[node]) - top) for node in nodes.tolist()]
        self.couples: list[Couple] = []
        self._pair_up({node: k for k, node in enumerate(nodes.tolist())})
        highest = min(symbol.row for symbol in self.symbols)
        for symbol in self.symbols:
            symbol.row -= highest
        self.born_to = {child: couple for couple in self.couples for child in couple.children}
        self.parent_in: dict[int, list[Couple]] = defaultdict(list)
        for couple in self.couples:
            for parent in couple.parents:
                self.parent_in[parent].append(couple)
        self.rows = self._order()
        self._place()

    def _chain_of(self, symbol: int) -> Chain:
        chain = [symbol]
        for _ in range(2):
            while onward := [other for other in self.symbols[chain[-1]].partners if other not in chain]:
                chain.append(onward[0])
            chain.reverse()
        return chain

    def _pair_up(self, symbol_of: dict[int, int]) -> None:
        sibships: dict[tuple[int, int, int], list[int]] = defaultdict(list)
        for k, symbol in enumerate(self.symbols):
            if (father := int(self.pedigree.father[symbol.node])) >= 0:
                sibships[father, int(self.pedigree.mother[symbol.node]), symbol.row - 1].append(k)
        for (*parents, row), children in sibships.items():
            pair: list[int] = []
            for node in parents:
                own = symbol_of[node]
                closes_a_ring = bool(pair) and own in self._chain_of(pair[0])
                if self.symbols[own].row != row or len(self.symbols[own].partners) == 2 or closes_a_ring:
                    own = len(self.symbols)
                    self.symbols.append(Symbol(node, row, repeated=True))
                pair.append(own)
            for own, other in itertools.permutations(pair):
                self.symbols[own].partners.append(other)
            children.sort(key=lambda child: self.pedigree.same[self.symbols[child].node])  # twins together
            self.couples.append(Couple((pair[0], pair[1]), children))

    def _first_order(self, start: int) -> list[list[Chain]]:
        """By a walk through the family that finishes one branch before it begins the next."""
        rows: list[list[Chain]] = [[] for _ in range(1 + max(symbol.row for symbol in self.symbols))]
        placed: set[int] = set()
        pending = [*reversed(range(len(self.symbols))), start]
        while pending:
            if (symbol := pending.pop()) in placed:
                continue
            chain = self._chain_of(symbol)
            placed.update(chain)
            rows[self.symbols[symbol].row].append(chain)
            below = [child for own in chain for couple in self.parent_in[own] for child in couple.children]
            above = [self.born_to[own].parents[0] for own in chain if own in self.born_to]
            pending += reversed(below + above)
        return rows

    def _crossings(self, place: dict[int, float]) -> int:
        lines: dict[int, list[tuple[float, float]]] = defaultdict(list)
        for couple in self.couples:
            middle = (place[couple.parents[0]] + place[couple.parents[1]]) / 2
            lines[self.symbols[couple.parents[0]].row] += [(middle, place[child]) for child in couple.children]
        ends = [np.array(own).T for own in lines.values()]
        return sum(int(((above[:, None] < above) & (below[:, None] > below)).sum()) for above, below in ends)

    def _sort(self, row: list[Chain], place: dict[int, float], downward: bool) -> None:
        """Put each chain at the mean place of its parents, or of its children. One with none keeps its neighbour."""

        def pulls(symbol: int) -> list[float]:
            if downward:
                return [place[parent] for parent in self.born_to[symbol].parents] if symbol in self.born_to else []
            return [place[child] for couple in self.parent_in[symbol] for child in couple.children]

        keys, last = {}, -1.0
        for chain in row:
            own = [(k, np.mean(found)) for k, symbol in enumerate(chain) if (found := pulls(symbol))]
            if len(own) > 1 and own[0][1] > own[-1][1]:
                chain.reverse()
            last = keys[chain[0]] = float(np.mean([pull for _, pull in own])) if own else last
        row.sort(key=lambda chain: keys[chain[0]])
        place.update((symbol, k) for k, symbol in enumerate(itertools.chain(*row)))

    def _order(self) -> list[list[Chain]]:
        founders = sorted(range(len(self.symbols)), key=lambda k: (self.symbols[k].row, k))
        best: tuple[float, list[list[Chain]]] = np.inf, []
        for start in [k for k in founders if k not in self.born_to][: max(2, 400 // len(founders))]:
            rows = self._first_order(start)
            place = {symbol: float(k) for row in rows for k, symbol in enumerate(itertools.chain(*row))}
            for sweep in range(_SWEEPS):
                if (crossings := self._crossings(place)) < best[0]:
                    best = crossings, [[list(chain) for chain in row] for row in rows]
                if not crossings:
                    return best[1]
                for row in rows[1:] if sweep % 2 == 0 else rows[-2::-1]:
                    self._sort(row, place, downward=sweep % 2 == 0)
        return best[1]

    def gap(self, left: int, right: int) -> float:
        """The least distance between neighbours. Partners get equal halves, so that their line of descent is clear."""
        widths = self.widths[self.symbols[left].node], self.widths[self.symbols[right].node]
        return max(widths) if right in self.symbols[left].partners else sum(widths) / 2

    def _place(self) -> None:
        """The variables are the places, and then how far each couple is from the middle of its children."""
        from scipy import optimize, sparse

        count = len(self.symbols)
        cost = np.append(np.zeros(count), np.ones(len(self.couples)))
        limits: list[float] = []
        entries: list[tuple[int, int, float]] = []

        def at_most(limit: float, symbols: Sequence[int], weights: Sequence[float]) -> None:
            entries.extend((len(limits), symbol, weight) for symbol, weight in zip(symbols, weights))
            limits.append(limit)

        rank = {symbol: k for row in self.rows for k, symbol in enumerate(itertools.chain(*row))}
        for row in self.rows:
            for left, right in itertools.pairwise(itertools.chain(*row)):
                at_most(-self.gap(left, right), (left, right), (1, -1))
                cost[[left, right]] += np.array([-1, 1]) * (
                    0.3 if right in self.symbols[left].partners else _COMPACTNESS
                )
        for k, couple in enumerate(self.couples):
            ends = min(couple.children, key=rank.__getitem__), max(couple.children, key=rank.__getitem__)
            for sign in (0.5, -0.5):
                at_most(0, (*couple.parents, *ends, count + k), (sign, sign, -sign, -sign, -1))
        places = np.zeros(count)
        if entries:
            constraint, variable, weight = np.transpose(entries)
            matrix = sparse.coo_array(
                (weight, (constraint.astype(int), variable.astype(int))), (len(limits), len(cost))
            )
            places = optimize.linprog(cost + 1e-6, matrix, limits).x[:count]
        left_edge = min(x - self.widths[symbol.node] / 2 for symbol, x in zip(self.symbols, places))
        for symbol, x in zip(self.symbols, places - left_edge):
            symbol.x = float(x)
