"""The deterministic estimators by name, and which of them suit a model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from bayespen.classical.cgee2 import Cgee2
from bayespen.classical.ecm import Ecm
from bayespen.classical.ml import MaximumLikelihood
from bayespen.classical.ppl import Ppl
from bayespen.model.analysis import Analysis
from bayespen.model.onset import OnsetAnalysis

#: Each is made from a model and its own options, refuses what it cannot fit, and has `solve()`.
#: Those with `replicate(weights)` can be bootstrapped.
ESTIMATORS: dict[str, Callable[..., Any]] = {"ml": MaximumLikelihood, "ecm": Ecm, "ppl": Ppl, "cgee2": Cgee2}
OPTIONS = {"equations": ("cgee2",), "ties": ("ecm", "ppl")}


def starters(analysis: Analysis) -> list[str]:
    """The published method for this kind of model, if it has one."""
    if isinstance(analysis, OnsetAnalysis):
        return []
    method = "ppl" if analysis.blocks else analysis.dependence.published_method
    return [method] if method else []
