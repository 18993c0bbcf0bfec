"""The audit's entry points."""

from __future__ import annotations

from bayespen.arrays import Array
from bayespen.model.analysis import Analysis
from bayespen.model.audit.findings import Finding


def of_model(analysis: Analysis) -> list[Finding]:
    return []


def of_new_families(analysis: Analysis, fitted: Analysis) -> list[Finding]:
    return []


def of_ages(analysis: Analysis, ages: Array) -> list[Finding]:
    return []
