"""The family table itself, under its own names or their usual synonyms."""

from __future__ import annotations

from bayespen.families.layouts.choice import Choice
from bayespen.families.raw import Raw

NAME = "family table"
MARKS: list[str] = []
SYNONYMS = {
    "family": "family famid familyid fid pedigree pedid pedigreeid",
    "id": "id iid indid indiv individ individual individualid personid",
    "father": "father fatherid dadid fathid dad pat",
    "mother": "mother motherid momid mothid mom mat",
    "relation": "relation relationship",
    "sex": "sex gender",
    "proband": "proband isproband",
    "affected": "affected aff pheno pheno1",
    "twin": "twin twins mztwin",
    **{name: name for name in ("age", "last_age", "entry_age", "carrier", "copies", "weight", "stratum", "variant")},
}


def translate(raw: Raw, choice: Choice) -> None:
    raw.rename(**SYNONYMS)
