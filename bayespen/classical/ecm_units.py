"""The units of the ECM algorithm's likelihood: whole families where everyone is typed, and otherwise pairs.

A unit is the probability of some outcomes, summed over a few configurations of genotypes. Each family adds units for
what was recorded and takes away units for what its selection rested on.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayespen.arrays import Array
from bayespen.errors import ModelError, some
from bayespen.kernels import tables as t
from bayespen.model.ascertainment import Observations
from bayespen.model.planning import FamilyPeeler, LocalPedigrees
from bayespen.model.spec import Spec

_FREQUENCIES = np.linspace(0.1, 0.9, 5)


def quartic(frequency: Array) -> Array:
    """Two people have four alleles, so the probability of their genotypes is a combination of these five terms."""
    power = np.arange(5)
    return frequency[..., None] ** power * (1 - frequency[..., None]) ** (4 - power)


@dataclass(frozen=True)
class Units:
    paired: bool
    family: Array  # by unit
    sign: Array
    unit: Array  # by configuration
    prior: Array  # coefficients of `quartic`
    configuration: Array  # by row, which is one observation under one configuration
    seen: Observations
    genotype: Array


def build(spec: Spec) -> Units:
    if spec.untested:
        return _pairs(spec, LocalPedigrees(spec.families), spec.allowed)
    seen = Observations.join(spec.recorded, spec.selected)
    side = np.repeat([0, 1], [len(spec.recorded.person), len(spec.selected.person)])
    slots, unit = np.unique(2 * spec.families._family[seen.person] + side, return_inverse=True)
    return Units(
        False,
        slots // 2,
        1 - 2 * (slots % 2),
        np.arange(len(slots)),
        np.ones((len(slots), 5)),
        unit,
        seen,
        spec.copies[seen.person],
    )


def _joint_genotypes(local: LocalPedigrees, family: int, rows: Array, proband: int) -> Array:
    """Coefficients of P(row has g, proband has h), shaped (row, g, h, 5), for any relationship."""
    log_emission = np.zeros((len(rows), 3, 3, 5))
    log_emission[proband] = np.where(np.eye(3), 0, -np.inf)[..., None]
    peeler = FamilyPeeler(local, family, rows, np.full(len(local.position), 7))
    loglik, posterior = peeler(log_emission.reshape(len(rows), 3, 15), np.tile(_FREQUENCIES, 3))
    coefficients = (posterior * np.exp(loglik)).reshape(len(rows), 3, 3, 5) @ np.linalg.inv(quartic(_FREQUENCIES)).T
    return np.where(coefficients > 1e-10, coefficients, 0)


def _pairs(spec: Spec, local: LocalPedigrees, allowed: Array) -> Units:
    families = spec.families
    is_proband = families._numbers("proband") == 1
    if spec.options.ascertainment == "none" or (np.bincount(families._family, is_proband) != 1).any():
        several = families._names[np.bincount(families._family, is_proband) > 1]
        raise ModelError(
            "With untested relatives, method='ecm' pairs each with the proband, so it needs ascertainment 'proband' or "
            f"'case-control' and one proband per family{f' ({some(several)} have more)' if len(several) else ''}. "
            "Use method='ml', or fit()."
        )
    joint, known = np.zeros((len(families), 3, 3, 5)), {}
    for number, members in enumerate(local.pedigree.members):
        rows = members[members < len(families)]
        place = int(is_proband[rows].argmax())
        shape = (local.parents[members].tobytes(), local.position[local.pedigree.same[rows]].tobytes(), place)
        if shape not in known:
            known[shape] = _joint_genotypes(local, number, rows, place)
        joint[rows] = known[shape]
    relative = np.flatnonzero(spec.used & ~is_proband)
    family = families._family[relative]
    proband = np.flatnonzero(is_proband)[np.argsort(families._family[is_proband])][family]
    merge = (np.array(spec.hazard.classes)[:, None] == np.arange(3)).astype(float)

    def keeps(people: Array) -> Array:
        return (allowed[people, None] >> np.arange(3) & 1)[:, :, None] * merge

    entered = np.isin(relative, spec.selected.person)
    anything = np.where(
        entered[:, None, None], merge, np.eye(3)[[0, 0, 0]]
    )  # without an observation, one class will do
    prior = np.concatenate(
        [
            np.einsum("nghk,nga,nhb->nabk", joint[relative], own, keeps(proband), optimize=True)
            for own in (keeps(relative), anything)
        ]
    )
    unit, own, index = np.nonzero(prior.any(axis=-1))
    pair, parts, owners, copies = unit % len(relative), [], [], []
    for side, seen in enumerate((spec.recorded, spec.selected)):
        observation = np.full(len(families), -1)
        observation[seen.person] = np.arange(len(seen.person))
        for people, genotype in ((relative, own), (proband, index)):
            which = np.flatnonzero((unit // len(relative) == side) & (observation[people[pair]] >= 0))
            parts.append(seen.take(observation[people[pair[which]]]))
            owners.append(which)
            copies.append(genotype[which])
    return Units(
        True, np.tile(family, 2), np.repeat([1, -1], len(relative)), unit, prior[unit, own, index],
        np.concatenate(owners), Observations.join(*parts), np.concatenate(copies),
    )  # fmt: skip


def require_dated(spec: Spec, method: str) -> None:
    """What the estimators with an unspecified baseline have in common."""
    if (undated := spec.recorded.kind == t.BEFORE).any():
        raise ModelError(
            f"method='{method}' needs the age at onset of everyone affected, and {undated.sum()} lack it, as in "
            f"{spec.families._where(spec.recorded.person[undated][0])}. Use method='ml', or fit()."
        )
    if spec.options.age_varying or spec.options.incidence or spec.hazard.frame.variants:
        raise ModelError(
            f"method='{method}' takes no age_varying, incidence table or pooling over variants "
            "(pool_variants=False turns that off). Use fit()."
        )
