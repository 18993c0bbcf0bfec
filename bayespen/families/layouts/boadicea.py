"""BOADICEA 4 and CanRisk 1 to 4."""

from __future__ import annotations

import numpy as np

from bayespen.arrays import Array
from bayespen.families.layouts.choice import Choice
from bayespen.families.raw import Raw, key, mapped

NAME = "BOADICEA or CanRisk"
MARKS = ["FamID", "Target", "IndivID", "FathID", "MothID", "Age"]
_DISEASES = ("1stBrCa", "2ndBrCa", "OvCa", "ProCa", "PanCa", "BC1", "BC2", "OC", "PRO", "PAN")
_CARRIER = {"0": "", "P": "1", "N": "0", "HET": "1", "HOM": "1"}


def _results(raw: Raw) -> dict[str, Array]:
    """Each gene's test results, taken out of the table."""
    results = {}
    for name in list(raw.columns):
        if name[-1:] in "rR" and len(name) > 3 and raw.has(name[:-1] + "t"):
            raw.pop(name[:-1] + "t")
            results[name[:-1]] = mapped(raw.pop(name), str.upper)
        elif name in raw.columns and ":" not in name and any(cell.count(":") == 1 for cell in set(raw.columns[name])):
            results[name] = mapped(raw.pop(name), lambda cell: cell.upper().split(":")[-1])
    return results


def translate(raw: Raw, choice: Choice) -> None:
    results = _results(raw)
    tested = choice.gene or any((cells != "0").any() for cells in results.values())
    disease, gene = choice.of(
        disease=[name for name in raw.columns if key(name) in map(key, _DISEASES)], gene=results if tested else []
    )
    raw.rename(proband="Target")
    raw.warnings.append("'Target' is the person who was assessed, and is used as the proband.")
    last = raw.pop("Age")
    raw.put("last_age", np.where(last == "0", "", last), "'Age' (0 is unknown)")
    if disease:
        onset = mapped(raw.pop(disease), str.upper)
        raw.put(
            "affected", np.where(onset == "", "", np.where(onset == "0", "0", "1")), f"'{disease}' (0 is unaffected)"
        )
        raw.put("age", np.where((onset == "0") | (onset == "AU"), "", onset), f"'{disease}' (AU is onset before 'Age')")
    if gene:
        raw.put(
            "carrier", mapped(results[gene], lambda cell: _CARRIER.get(cell, cell)), f"'{gene}' (P or N; 0 is untested)"
        )
        copies = mapped(results[gene], lambda cell: {"HET": "1", "HOM": "2", "N": "0"}.get(cell, ""))
        if {"1", "2"} & set(copies):
            raw.put("copies", copies, f"'{gene}' (HET is 1, HOM is 2)")
    else:
        raw.warnings.append("Nobody in the file has a test result, so it has no genotypes.")
