"""The tables from which a kernel computes each family's log-likelihood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayespen.arrays import Array
from bayespen.errors import ModelError, some
from bayespen.kernels import calls
from bayespen.kernels import tables as t
from bayespen.kernels.lanes import WIDTH
from bayespen.kernels.orthant import rule_tables
from bayespen.model.ascertainment import Observations
from bayespen.model.hazard import FEWEST_COPIES
from bayespen.model.planning import LocalPedigrees, Planner
from bayespen.model.spec import Spec


@dataclass(frozen=True)
class Likelihood:
    kernel: str
    data: t.Packed
    person: Array  # by observation
    recorded: Array  # by observation: whether it is in a family's first term

    def __call__(self, theta: Array, offset: Array | None = None) -> calls.Evaluation:
        """Given the normal effects, which add ``offset`` to each observation's log hazard; by default they are 0."""
        return calls.evaluate(
            self.kernel, self.data, theta, np.zeros(self.data.ints[t.N_OFFSETS]) if offset is None else offset
        )


def build(spec: Spec) -> Likelihood:
    families, copula = spec.families, spec.association is not None
    refuse_unsupported(spec)
    seen = Observations.join(spec.recorded, spec.selected)
    side = np.repeat([0, 1], [len(spec.recorded.person), len(spec.selected.person)])
    slot = 2 * families._family[seen.person] + side
    # The copula conditions on known onsets first. Taking the affected next lowers the error of its integration.
    order = np.lexsort((np.choose(seen.kind, [2, 0, 1]), slot))
    seen, side = seen.take(order), side[order]
    bounds = np.searchsorted(slot[order], np.arange(2 * len(families._names) + 1))

    local, classes = LocalPedigrees(families), spec.hazard.classes
    planner = Planner(local, classes, t.MOST_ENUMERATED * WIDTH if copula else 2 * WIDTH)
    allowed = [
        local.allowed(bits if spec.genetic else np.full(len(bits), 7))
        for bits in (families._allowed, spec.selected_genotypes)
    ]
    same = local.pedigree.same[seen.person]
    bits = np.where(side == 0, allowed[0][same], allowed[1][same])
    open_ended = spec.hazard.open_ended[bits]
    wanted = [np.isin(np.arange(len(local.position)), same[open_ended & (side == s)]) for s in range(2)]
    tested = [np.bincount(local.pedigree.family, bits != 7) > 0 for bits in allowed]

    node, terms, pairs = np.full(len(side), -1), [], [np.zeros(0, int)]
    paired, position = 0, local.position[same]
    mixes = [spec.mix([False] * len(spec.blocks)), spec.mix([block.within for block in spec.blocks])]
    frailties = [spec.frailty_kind(mix) for mix in mixes]
    for k, (first, end) in enumerate(zip(bounds[:-1].tolist(), bounds[1:].tolist())):
        family, s = divmod(k, 2)
        if first == end and not tested[s][family]:
            continue
        plan, nodes = planner.plan(family, allowed[s], wanted[s])
        node[first:end] = nodes[position[first:end]]
        terms.append([family, 1 - 2 * s, frailties[s] if end > first else t.NO_FRAILTY, plan, first, end, paired])
        if spec.association:
            pairs.append(spec.association.among(family, seen.person[first:end]).ravel())
            paired += len(pairs[-1])
    table = np.array(terms)
    mix = np.array(mixes)[(table[:, t.SIGN] < 0).astype(int)] * (table[:, [t.FRAILTY]] != t.NO_FRAILTY)
    if spec.options.dependence == "kinship":
        person = seen.person[np.minimum(table[:, t.FIRST_OBSERVATION], len(side) - 1)]
        mix[:, 0] *= 1 + local.pedigree.inbreeding[person]

    genotype = FEWEST_COPIES[bits]
    tables = spec.hazard.tables(
        spec.people, seen, np.where(open_ended, node, -1), genotype, spec.frailty_kind(spec.population_mix)
    )
    tables |= planner.tables() | {
        "settings": spec.settings,
        "terms": table,
        "mix": np.vstack([mix, spec.population_mix]),
    }
    if spec.association:
        if many := np.unique(table[tables["plans"][table[:, t.PLAN], t.BLOCKS] == 0, t.FAMILY]).tolist():
            raise ModelError(
                f"Under the copula, untested genotypes are summed over one combination at a time, up to "
                f"{planner.most_enumerated} in a family; {some(families._names[many])} have more. Use "
                "dependence='gamma', "
                "'lognormal' or 'kinship', which have no such limit."
            )
        sizes = np.add.reduceat(np.append(seen.kind != t.ONSET, False), table[:, t.FIRST_OBSERVATION], dtype=int)
        tables |= rule_tables(int(sizes.max())) | {
            "classes": np.concatenate(pairs)[:, None],
            "pairs": spec.association.rows,
        }
    data = t.pack(tables, len(spec.parameters), len(families._names), len(side) if spec.blocks else 0)
    return Likelihood("copula" if copula else "frailty", data, seen.person, side == 0)


def refuse_unsupported(spec: Spec) -> None:
    options, families = spec.options, spec.families
    if spec.association:
        if spec.blocks or options.ascertainment == "retrospective":
            raise ModelError(
                "dependence='copula' works with ascertainment 'registry', 'proband', 'case-control' or 'none', and "
                "without random terms in the formula."
            )
        if (late := spec.recorded.start > options.min_age).any():
            raise ModelError(
                f"{families._where(spec.recorded.person[late][0])}: the copula cannot take an onset of unknown age "
                "after delayed entry. Use dependence='gamma' or 'lognormal'."
            )
    if options.incidence:
        spec.require_one_frailty("baseline='incidence'", spec.blocks)
    within = [block for block in spec.blocks if block.within]
    if not (within and len(spec.selected.person)):
        return
    spec.require_one_frailty("Correcting for selection or delayed entry", within)
    people = np.unique(spec.selected.person)
    for block in within:
        shared = np.unique(np.column_stack([families._family[people], block.level[people]]), axis=0)[:, 0]
        if several := np.unique(shared[1:][np.diff(shared) == 0]).tolist():
            raise ModelError(
                f"With the effect '{block.name}', selection can rest on one person per family: ascertainment "
                "'proband', "
                "'case-control' or 'registry' with one proband, or 'none'; not 'retrospective', several probands or "
                f"relatives' delayed entry, as in {some(families._names[several])}. dependence='gamma' and 'lognormal' "
                "take them all."
            )
