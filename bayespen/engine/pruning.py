"""Whom a sum over a pedigree's genotypes can do without."""

from __future__ import annotations

from collections import defaultdict


def prune(parents: list[list[int]], informative: list[bool], stationary: bool = True) -> dict[int, list[int] | None]:
    """The informative people and the ancestors who link them, each with the parents who are kept.

    Where genotype frequencies are ``stationary``, the only child of two silent founders is like a founder.
    """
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
    pending = list(kept) if stationary else []
    while pending:
        person = pending.pop()
        above = kept.get(person)
        if above and all(kept[p] is None and not informative[p] and len(children[p]) == 1 for p in above):
            del kept[above[0]], kept[above[1]]
            kept[person] = None
            pending += children[person]
    return kept
