"""The COOL co-segregation server."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayespen.families.layouts.choice import Choice
from bayespen.families.raw import Raw, is_missing, key, mapped

NAME = "COOL"
MARKS = ["PedID", "IndID", "Father", "Mother", "Aff", "Geno"]


def translate(raw: Raw, choice: Choice) -> None:
    raw.rename(proband="FPTP", copies="Geno")
    raw.recode("sex", {"1": "M", "2": "F"})
    cells = raw.pop("Aff")
    known = ~is_missing(cells)
    labels = {key(label): label for label in pd.unique(cells[known]) if key(label) not in ("unaff", "unaffected")}
    (disease,) = choice.of(disease=labels.values())
    ill = mapped(cells, lambda cell: key(cell) == key(disease), bool)
    raw.put("affected", np.where(known, np.where(ill, "1", "0"), ""), f"'Aff' = {disease}")
    if len(labels) > 1:
        raw.reading.append("people with another disease count as unaffected up to its onset")
