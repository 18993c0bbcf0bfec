"""The R packages PanelPRO and penetrance."""

from __future__ import annotations

import re

import numpy as np

from bayespen.families import values
from bayespen.families.layouts.choice import Choice
from bayespen.families.raw import Raw, key

NAME = "PanelPRO or penetrance"
MARKS = ["ID", "MotherID", "FatherID", "CurAge"]
_NOT_GENES = {"id", "er", "pr", "her2", "ck14", "ck56", "msi", "sex", "twins", "bmi"}


def translate(raw: Raw, choice: Choice) -> None:
    raw.rename(family="family PedigreeID", id="ID", father="FatherID", mother="MotherID", last_age="CurAge")
    raw.recode("sex", {"0": "F", "1": "M"})
    diseases = {name[5:].strip("_. ") or "isAff": name for name in raw.columns if key(name).startswith("isaff")}
    genes = [
        name
        for name in raw.columns
        if key(name) in ("geno", key(choice.gene))
        or (
            re.fullmatch(r"[A-Z][A-Z0-9]{2,7}", name)
            and not key(name).startswith(("age", "is"))
            and key(name) not in _NOT_GENES
        )
    ]
    if raw.has("geno") and not choice.gene:
        genes = [str(raw.find("geno"))]
    disease, gene = choice.of(disease=diseases, gene=[] if "carrier" in raw.sources else genes)
    if disease:
        raw.put("affected", raw.pop(diseases[disease]), f"'{diseases[disease]}'")
        if onset := raw.find("Age" + diseases[disease][5:]):
            ill = values.coded(raw, "affected", quietly=True) == 1
            raw.put("age", np.where(ill, raw.pop(onset), ""), f"'{onset}', for the affected only")
    if gene:
        raw.put("carrier", raw.pop(gene), f"'{gene}'")
