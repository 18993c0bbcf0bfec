"""What a factor rests on, and whose test would move it most."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespen.arrays import Array
from bayespen.cosegregation.factors import Factors, log_mean
from bayespen.errors import some
from bayespen.families import genotypes

_FREQUENCY_TIMES, _MOST_FREQUENCY = (0.1, 10, 100), 0.5
_EXCESS_TIMES = {"weaker penetrance: half the excess hazard": 0.5, "stronger penetrance: twice the excess hazard": 2.0}
_BY_CARRIER = {"carrier": genotypes.CARRIER, "non-carrier": genotypes.NO_COPY}
_BY_COPIES = {"two copies": genotypes.TWO_COPIES, "one copy": genotypes.ONE_COPY, "non-carrier": genotypes.NO_COPY}
_NEXT_COLUMNS = [
    "variant", "family", "id", "rank", "chance_of_next_strength", "result", "chance", "chance_if_pathogenic",
    "chance_if_neutral", "bayes_factor", "strength", "variant_bayes_factor", "variant_strength",
]  # fmt: skip


def _strengths(factors: Factors, family: int, own: float, whole: float) -> dict[str, Any]:
    """From the log factors of a family and of its variant."""
    scale, count = factors.scale, len(factors.families_with(family))
    with np.errstate(over="ignore"):
        own, whole = np.exp([own, whole])
    return {
        "bayes_factor": own,
        "strength": scale.strength(own),
        "variant_bayes_factor": whole,
        "variant_strength": scale.strength(whole, count),
    }


def _of_both(factors: Factors, logs: Array, family: int) -> tuple[float, float]:
    return log_mean(logs[:, family]), log_mean(logs[:, factors.families_with(family)].sum(axis=1))


def robustness(factors: Factors) -> pd.DataFrame:
    """Each family's factor, and its variant's, without each test in turn and under other assumptions."""
    families, source, penetrance = factors.families, factors.source, factors.penetrance
    others = {
        ("frequency", f"allele frequency {frequency:g}"): factors.log_factors(source.under(frequency))
        for frequency in source.frequency * np.array(_FREQUENCY_TIMES)
        if frequency <= _MOST_FREQUENCY
    }
    others |= {
        ("penetrance", text): factors.log_factors(penetrance.with_excess(times))
        for text, times in _EXCESS_TIMES.items()
    }
    out = []
    for family, name in enumerate(families.names):
        rows, changes = families.rows_of(family), []
        for k in np.flatnonzero(families.tested[rows]):
            logs, person = factors.by_draw.copy(), families.words("id")[rows[k]]
            results = np.where(np.arange(len(rows)) == k, genotypes.UNTESTED, families.test_results[rows])
            logs[:, family] = factors.log_factor(penetrance, family, results)
            changes.append(({"kind": "test", "id": person, "change": f"without the test of {person}"}, logs))
        changes += [({"kind": kind, "id": None, "change": text}, logs) for (kind, text), logs in others.items()]
        usual = _strengths(factors, family, *_of_both(factors, factors.by_every_draw, family))
        for change, logs in changes:
            found = _strengths(factors, family, *_of_both(factors, logs, family))
            turns = {f"changes_{what}": found[what] != usual[what] for what in ("strength", "variant_strength")}
            out.append({"variant": factors.variant[family], "family": name} | change | found | turns)
    return pd.DataFrame(out)


def what_it_turns_on(table: pd.DataFrame) -> list[str]:
    """A sentence for each variant, from the table of `robustness`."""
    sentences = []
    for variant, rows in table.groupby("variant", sort=False):
        whose = "The strength" if variant == "variant" else f"The strength of {variant}"
        rows = rows.assign(
            change=rows["change"].where(
                (rows["kind"] != "test") | (rows["family"].nunique() == 1),
                rows["change"] + " in family " + rows["family"],
            )
        )
        turning = rows[rows["changes_variant_strength"]].drop_duplicates("change")
        parts = [
            f"{strength} ({some(own['change'], 6)})"
            for strength, own in turning.groupby("variant_strength", sort=False)
        ]
        sentences.append(
            f"{whose} turns on single inputs. It would be {'; or '.join(parts)}."
            if parts
            else f"{whose} does not turn on any one test, on the allele frequency or on the penetrance."
        )
    return sentences


def _possible_results(factors: Factors, family: int) -> dict[str, int]:
    """Copies are told apart where they differ in their effect."""
    cumulative, copies = (
        factors.penetrance.exposed[family].cumulative,
        np.array([g.copies for g in factors.source.planner.locus.genotypes]),
    )
    differ = {1, 2} <= set(copies) and not np.allclose(
        cumulative[..., np.argmax(copies == 1)], cumulative[..., np.argmax(copies == 2)], atol=0
    )
    return _BY_COPIES if differ else _BY_CARRIER


def _next_in_family(factors: Factors, family: int) -> list[dict[str, Any]]:
    families, planner, rows = factors.families, factors.source.planner, factors.families.rows_of(family)
    pathogenic, neutral = (factors.belief(family, neutral).genotypes for neutral in (False, True))
    own, whole = _of_both(factors, factors.by_every_draw, family)
    # The results so far make some draws of the penetrance likelier than others.
    weights = [
        special.softmax(factors.by_draw[:, chosen].sum(axis=1)) for chosen in ([family], factors.families_with(family))
    ]
    probability = special.expit(special.logit(factors.prior_probability) + whole)
    count, out = len(factors.families_with(family)), []
    now = factors.scale.points(np.exp(min(whole, 700)), count)
    for k in np.flatnonzero(~families.tested[rows] & ~families.dead[rows]):
        sex, found = planner.locus.sexes[planner.sex[families.pedigree.same[rows[k]]]], []
        results = _possible_results(factors, family)
        if results is _BY_COPIES and not planner.locus.possible(sex).all():  # a man's one X chromosome
            results = _BY_CARRIER
        for word, result in results.items():
            test = planner.locus.test_likelihood(result, sex)
            by_chance = float(neutral[0, k] @ test)
            if by_chance > 0:
                within, among = (max(float(weight @ pathogenic[:, k] @ test), 1e-300) for weight in weights)
                strengths = _strengths(
                    factors, family, own + np.log(within / by_chance), whole + np.log(among / by_chance)
                )
                chance = probability * among + (1 - probability) * by_chance
                found.append(
                    {"result": word, "chance": chance, "chance_if_pathogenic": among, "chance_if_neutral": by_chance}
                    | strengths
                )
        points = np.array([factors.scale.points(one["variant_bayes_factor"], count) for one in found])
        chances = np.array([one["chance"] for one in found])
        further = (np.abs(points) > abs(now)) & (points * now >= 0)
        movement = chances @ np.abs(np.log([one["chance_if_pathogenic"] / one["chance_if_neutral"] for one in found]))
        person = {
            "variant": factors.variant[family],
            "family": families.names[family],
            "id": families.words("id")[rows[k]],
        }
        out += [person | {"chance_of_next_strength": chances @ further, "movement": movement} | one for one in found]
    return out


def next_tests(factors: Factors) -> pd.DataFrame:
    """A row for each possible result of each untested relative who is not known to be dead, the most useful first."""
    has_carrier = factors.families.count_by_family(factors.families.tested_positive) > 0
    rows = [row for family in np.flatnonzero(has_carrier).tolist() for row in _next_in_family(factors, family)]
    if not rows:
        return pd.DataFrame(columns=_NEXT_COLUMNS)
    table, order = pd.DataFrame(rows), ["variant", "chance_of_next_strength", "movement", "family", "id"]
    table = table.loc[
        table[order].round(9).sort_values(order, ascending=[True, False, False, True, True], kind="stable").index
    ]
    table["rank"] = (~table.duplicated(["family", "id"])).groupby(table["variant"]).cumsum()
    return table[_NEXT_COLUMNS].reset_index(drop=True)
