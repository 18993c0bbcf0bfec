"""The order in which to sum out a pedigree's nuclear families (Elston and Stewart 1971)."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple


class Step(NamedTuple):
    target: int  # onto whom the nuclear family is summed
    unit: list[int]  # its two parents and then its children; empty if the target is its component's root


def peeling_order(units: list[list[int]], people: int) -> list[Step]:
    """Walk outward from a root, and then reverse, so that each nuclear family is summed toward the root."""
    belongs = defaultdict(list)
    for number, unit in enumerate(units):
        for person in unit:
            belongs[person].append(number)
    reached, done = [False] * people, [False] * len(units)
    order: list[Step] = []
    for root in range(people):
        if reached[root]:
            continue
        outward, queue = [Step(root, [])], [root]
        for target in queue:
            reached[target] = True
            for number in belongs[target]:
                if not done[number]:
                    done[number] = True
                    outward.append(Step(target, units[number]))
                    queue += [person for person in units[number] if person != target]
        order += reversed(outward)
    return order


def has_loops(order: list[Step], people: int) -> bool:
    """Without a loop, everyone is summed out exactly once: as a root, or in one nuclear family."""
    return sum(len(step.unit) - 1 if step.unit else 1 for step in order) > people
