"""The COOL co-segregation server."""

from __future__ import annotations

from bayespen.families.layouts.choice import Choice
from bayespen.families.layouts.diagnoses import from_words
from bayespen.families.raw import Raw

NAME = "COOL"
MARKS = ["PedID", "IndID", "Father", "Mother", "Aff", "Geno"]


def translate(raw: Raw, choice: Choice) -> None:
    raw.rename(proband="FPTP", copies="Geno")
    raw.recode("sex", {"1": "M", "2": "F"})
    raw.rename(affected="Aff", age="Age")
    if "affected" not in raw.chosen:
        from_words(raw, choice, "affected", {"unaff", "unaffected"})
