"""Several diseases, a polygene and other kinds of inheritance, written plainly. It shares no code with the package.

A person's state is the allele from each parent and a level of the polygene. One `einsum` sums over everyone's.
"""

import itertools
from math import comb

import brute
import numpy as np
import pandas as pd

DISEASES = ("breast", "ovary")


def random_study(rng, count=2, size=6):
    """The pedigrees of `brute`, with two diseases, ranges, missing ages, surgery and marks of selection."""
    table = brute.random_families(rng, count, size, entry=False).drop(columns=["affected", "age", "entry_age", "z"])
    table["last_age"], proband = table["last_age"].round(), table["proband"] == 1
    for disease in DISEASES:
        ill = (rng.random(len(table)) < 0.3) | (proband & (disease == "breast"))
        table[f"age_{disease}"] = np.where(ill, rng.choice([30, 33.5, 38, 40], len(table)), np.nan)
    table["surgery"] = np.where((rng.random(len(table)) < 0.3) & ~proband, rng.uniform(25, 60, len(table)), np.nan)
    table["selected_on"] = rng.choice(["", "outcome", "genotype", "both"], len(table))
    return table


def meiosis(options, sex, q):
    """A founder's chance of each state, the transmission table, and the states."""
    n, x_linked = options.get("polygenes", 0), options.get("inheritance") == "x-linked"
    states = list(itertools.product((0, 1), (0, 1), range(2 * n + 1)))
    one_x, mutation = x_linked and sex == "M", options.get("mutation_rate", 0)
    founder = [
        (q if m else 1 - q) * (f == m if one_x else q if f else 1 - q) * comb(2 * n, r) / 4**n for f, m, r in states
    ]
    gamete = np.zeros((len(states), 2, n + 1))
    for k, (f, m, r) in enumerate(states):
        risk = (f + m) / 2 + (1 - (f + m) / 2) * mutation
        gamete[k] = np.outer(
            [1 - risk, risk], [comb(r, j) * comb(2 * n - r, n - j) / comb(2 * n, n) for j in range(n + 1)]
        )
    table = np.zeros((len(states),) * 3)
    for a, i, b, j in itertools.product((0, 1), range(n + 1), (0, 1), range(n + 1)):
        table[:, :, states.index((b if one_x else a, b, i + j))] += np.outer(gamete[:, a, i], gamete[:, b, j])
    return np.array(founder), table, np.array(states).T


def probability(family, options, q, own):
    """``own(person, paternal, maternal, score)`` is a person's own factor for each state."""
    node, operands, unknown, n = {}, [], itertools.count(len(family)), options.get("polygenes", 0)
    first = {}
    for k, person in enumerate(family.itertuples()):
        node[person.id] = first.setdefault(person.twin, k) if isinstance(getattr(person, "twin", None), str) else k
    for k, person in enumerate(family.itertuples()):
        founder, table, (paternal, maternal, level) = meiosis(options, person.sex, q)
        operands += [own(person, paternal, maternal, (level - n) / np.sqrt(n / 2 or 1)), [node[person.id]]]
        if node[person.id] != k:
            continue
        parents = [node[parent] if parent else next(unknown) for parent in (person.father, person.mother)]
        if not (person.father or person.mother):
            operands += [founder, [k]]
            continue
        operands += [table, [*parents, k]]
        for parent, sex in zip(parents, "MF"):
            operands += [meiosis(options, sex, q)[0], [parent]] if parent >= len(family) else []
    return float(np.einsum(*operands, [], optimize=("greedy", 10**8)))


def chance_of_test(person, carrier, options):
    positive = np.where(carrier, options.get("test_sensitivity", 1), 1 - options.get("test_specificity", 1))
    return {1: positive, 0: 1 - positive}.get(person.carrier, np.ones(len(carrier)))


def hazards(person, disease, age, at, options, paternal, maternal, shared):
    """H and h of a Weibull, whose hazard ratio may change at 40 and after surgery."""
    label = f"disease={disease}"

    def ratio(when):
        terms = {
            "carrier": paternal | maternal,
            "paternal": paternal,
            "maternal": maternal,
            "after(surgery)": when >= person.surgery,
        }
        linear = sum(at.get(f"log_hr[{name}, {label}]", 0) * value for name, value in terms.items())
        linear = linear + terms["carrier"] * at.get(
            f"log_hr[carrier, age={'40+' if when >= 40 else '0-40'}, {label}]", 0
        )
        return np.exp(linear) * shared

    shape, scale = at[f"weibull_shape[{label}]"], at[f"weibull_scale[{label}]"]
    edges = sorted({0, age, *(edge for edge in (40, person.surgery) if edge < age)})
    cumulative = sum(((b / scale) ** shape - (a / scale) ** shape) * ratio(a) for a, b in zip(edges, edges[1:]))
    return cumulative, (age / scale) ** shape * shape / age * ratio(age)


def outcome_factor(person, sees, at, options, paternal, maternal, shared):
    onsets = {disease: getattr(person, f"age_{disease}") for disease in DISEASES}
    first = (
        np.fmin.reduce([person.last_age, *onsets.values()])
        if options.get("follow_up", "first") == "first"
        else person.last_age
    )
    value = np.ones(len(paternal))
    for disease, onset in onsets.items() if sees else ():
        end = np.fmin.reduce(
            [person.last_age] if sees == "illness" else [first, onset, person.surgery if "until" in options else np.nan]
        )
        cumulative, hazard = hazards(person, disease, end, at, options, paternal, maternal, shared[disease])
        value = value * np.exp(-cumulative) * (hazard if onset == end and sees != "illness" else 1)
    return 1 - value if sees == "illness" else value


def term(family, at, options, outcome, tested):
    """``outcome`` and ``tested`` say, for a person, what is seen."""
    points, weights = [0.0], [1.0]
    if options["dependence"] == "lognormal":
        points, weights = np.polynomial.hermite_e.hermegauss(40)
        weights = weights / weights.sum()
    elif options["dependence"] == "gamma":
        points = np.arange(-14, 4, 0.3)
        weights = np.exp((points - np.exp(points)) / at["frailty_var"])
        weights = weights / weights.sum()

    def own(person, paternal, maternal, score, point):
        shared = {
            d: np.exp(at.get(f"polygenic_sd[disease={d}]", 0) * score + at.get(f"frailty_sd[disease={d}]", 1) * point)
            for d in DISEASES
        }
        value = outcome_factor(person, outcome(person), at, options, paternal, maternal, shared)
        return value * (chance_of_test(person, paternal | maternal, options) if tested(person) else 1)

    return sum(
        w * probability(family, options, at["allele_freq"], lambda *a, z=z: own(*a, z)) for z, w in zip(points, weights)
    )


SEES = {
    "none": (lambda p: False, lambda p: False),
    "proband": (lambda p: p.proband, lambda p: p.proband),
    "case-control": (lambda p: p.proband, lambda p: False),
    "registry": (lambda p: p.proband and "illness", lambda p: p.proband),
    "retrospective": (lambda p: True, lambda p: p.proband),
    "genotypes": (lambda p: False, lambda p: True),
    "marked": (lambda p: p.selected_on in ("outcome", "both"), lambda p: p.selected_on in ("genotype", "both")),
}


def loglik(table, at, options):
    def one(family):
        whole = term(family, at, options, lambda p: True, lambda p: True)
        return np.log(whole / term(family, at, options, *SEES[options["ascertainment"]])) if whole else -np.inf

    return pd.Series({name: one(family) for name, family in table.groupby("family")})
