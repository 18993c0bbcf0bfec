"""The likelihood written plainly: every genotype enumerated, every integral on a fine grid. It shares no code."""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

import bayespen as bp
from bayespen.bayes.posterior import Posterior


def random_families(rng, count=3, size=7, entry=True):
    """Small pedigrees with loops, single parents, twins and every kind of record. The last person is the proband."""
    rows = []
    for family in range(count):
        people = []
        for i in range(1, size + 1):
            person = {"family": f"f{family}", "id": i, "father": 0, "mother": 0, "sex": "MF"[i % 2], "twin": None}
            if i > 2 and rng.random() < 0.85:
                for role, sex in (("father", "M"), ("mother", "F")):
                    person[role] = rng.choice([p["id"] for p in people if p["sex"] == sex])
                if i == 3 and rng.random() < 0.3:
                    person["father"] = 0
            passed = [
                rng.random() < (people[person[role] - 1]["true"] / 2 if person[role] else 0.3)
                for role in ("father", "mother")
            ]
            person["true"] = sum(passed)
            if i == size and people[-1]["father"] and rng.random() < 0.3:
                people[-1]["twin"] = "t"
                person |= {name: people[-1][name] for name in ("father", "mother", "sex", "twin", "true")}
            last, kind = (
                rng.uniform(40, 85),
                "onset" if i == size else rng.choice(["well", "well", "onset", "before", "none"]),
            )
            age = {"well": last, "onset": last - rng.uniform(1, 15)}.get(kind, np.nan)
            person |= {
                "proband": int(i == size),
                "affected": np.nan if kind == "none" else int(kind != "well"),
                "age": age,
                "last_age": last,
                "entry_age": rng.uniform(15, 24) if entry and rng.random() < 0.2 else np.nan,
                "z": rng.normal(),
                "carrier": min(person["true"], 1) if i == size or rng.random() < 0.3 else np.nan,
            }
            people.append(person)
        rows += people
    return pd.DataFrame(rows).drop(columns="true")


def genotypes(family, q):
    """Every possible assignment of copies to the family's rows, and its probability."""
    position = {person: k for k, person in enumerate(family["id"])}
    copies = np.array(list(itertools.product(range(3), repeat=len(family))))
    probability, first = np.ones(len(copies)), {}
    for k, person in enumerate(family.itertuples()):
        twin = getattr(person, "twin", None)
        if isinstance(twin, str) and first.setdefault(twin, k) != k:
            probability *= copies[:, k] == copies[:, first[twin]]
            continue
        a, b = (copies[:, position[parent]] / 2 if parent else q for parent in (person.father, person.mother))
        probability *= np.choose(copies[:, k], [(1 - a) * (1 - b), a * (1 - b) + b * (1 - a), a * b])
    return copies[probability > 0], probability[probability > 0]


def frailties(at):
    if "frailty_var" in at:
        u = np.concatenate([np.arange(-120, -10, 0.1), np.arange(-10, 6, 0.1)]) * min(1, 4 * at["frailty_var"] ** 0.5)
        return np.exp(u), stats.gamma.pdf(np.exp(u), 1 / at["frailty_var"], scale=at["frailty_var"]) * np.exp(u) * (
            u[1] - u[0]
        )
    if "frailty_sd" in at:
        z = np.arange(-8, 8, 0.05)
        return np.exp(at["frailty_sd"] * z), stats.norm.pdf(z) * 0.05
    return np.ones(1), np.ones(1)


def weibull(at):
    """(person, copies, age) to H and h, for whichever of the usual terms have a value."""

    def hazard(person, copies, age):
        terms = {"carrier": copies > 0, "homozygous": copies == 2, "copies": copies, "z": getattr(person, "z", 0)}
        terms["carrier:z"] = terms["carrier"] * terms["z"]
        cumulative = (age / at["weibull_scale"]) ** at["weibull_shape"] * np.exp(
            sum(at.get(f"log_hr[{n}]", 0) * x for n, x in terms.items())
        )
        return cumulative, cumulative * at["weibull_shape"] / age

    return hazard


def joint(family, at, sees, typed, hazard=None, frailty=None):
    """The copies, and the probability of each assignment, frailty and the records. ``sees`` is by person."""
    hazard, (copies, prior) = hazard or weibull(at), genotypes(family, at["allele_freq"])
    nodes, weight = frailty or frailties(at)
    keep = np.all(
        [(copies[:, k] > 0) == c for k, c in enumerate(family["carrier"]) if typed[k] and c == c] + [prior > 0], axis=0
    )
    copies, value = copies[keep], np.outer(prior[keep], weight)
    for k, (person, what) in enumerate(zip(family.itertuples(), sees)):
        w, entry = nodes[k] if nodes.ndim == 2 else nodes, getattr(person, "entry_age", np.nan)

        def well(age, person=person, w=w):
            return np.array(
                [np.exp(-w * hazard(person, g, age)[0]) if age == age else np.ones(len(w)) for g in range(3)]
            )

        if person.affected != person.affected:
            continue
        if what == "entry":
            factor = well(entry)
        elif person.affected == 0:
            factor = well(person.age)
        elif what == "truncated" or person.age != person.age:
            factor = well(entry) - well(person.last_age)
        else:
            factor = well(person.age) * np.array([w * hazard(person, g, person.age)[1] for g in range(3)])
        value = value * factor[copies[:, k]]
    return copies, value


def loglik(table, at, rule, hazard=None):
    out = {}
    for name, family in table.groupby("family"):
        proband, size = family["proband"].to_numpy() == 1, len(family)
        own = {"none": "entry", "registry": "truncated"}.get(rule, "all")
        sees = np.where(proband, own, "all" if rule == "retrospective" else "entry")
        whole = joint(family, at, ["all"] * size, [True] * size, hazard)[1].sum()
        out[name] = np.log(
            whole / joint(family, at, sees, proband & (rule not in ("none", "case-control")), hazard)[1].sum()
        )
    return pd.Series(out)


def fit_at(model, at):
    """A fit whose every draw is ``at``, to test what is computed from draws."""
    posterior = Posterior(
        {name: np.full((2, 4), float(value)) for name, value in at.items()}, {"diverging": np.zeros((2, 4), bool)},
        {"fixed": [], "prior_only": False, "start": "", "seed": 0},
    )  # fmt: skip
    vars(posterior)["diagnostics"] = {"converged": True}
    return bp.Fit(model._inner, posterior)


def assert_gradient(model, at, tolerance=2e-5):
    likelihood, theta = model._inner.likelihood, model._inner.analysis.parameters.theta(at)
    numeric = (
        np.array(
            [likelihood(theta + step).values - likelihood(theta - step).values for step in 1e-5 * np.eye(len(theta))]
        ).T
        / 2e-5
    )
    np.testing.assert_allclose(likelihood(theta).jacobian, numeric, atol=tolerance, rtol=tolerance)
