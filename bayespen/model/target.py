"""A model with its likelihood and priors, each built when first needed."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from bayespen.model import likelihood
from bayespen.model.onset import OnsetSpec
from bayespen.model.spec import Spec

if TYPE_CHECKING:
    from bayespen.model.priors import Priors


class Target:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    @cached_property
    def likelihood(self) -> likelihood.Likelihood:
        return self.spec.likelihood() if isinstance(self.spec, OnsetSpec) else likelihood.build(self.spec)

    @cached_property
    def priors(self) -> Priors:
        from bayespen.model.priors import Priors  # brings in scipy.stats, which the deterministic estimators do without

        return Priors(self.spec)
