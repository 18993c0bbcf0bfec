"""The distributions that a prior can have, and priors as users write them.

Priors are kept as text, so that a model file or a saved fit holds nothing that runs.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bayespen.errors import ModelError, unknown
from bayespen.model.parameters import LINKS, NUMPY, Parameter, Prior
from bayespen.model.terms.expressions import require_small

ROBUST_SHARE = 0.2  # of a robust prior, the part that is vague
Z_95 = 1.959963984540054


class _Robust:
    """A standard normal mixed with a wide one."""

    def __init__(self, width: float) -> None:
        self.width = width

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def logpdf(self, x: Any) -> Any:
        return np.logaddexp(
            np.log1p(-ROBUST_SHARE) + stats.norm.logpdf(x), np.log(ROBUST_SHARE) + stats.norm.logpdf(x, 0, self.width)
        )

    def rvs(self, size: int, random_state: np.random.Generator) -> Any:
        return random_state.normal(size=size) * np.where(random_state.random(size) < ROBUST_SHARE, self.width, 1)


class Family(NamedTuple):
    arguments: tuple[str, ...]  # as PyMC names them
    scipy: Callable[..., Any]


FAMILIES = {
    "Normal": Family(("mu", "sigma"), stats.norm),
    "HalfNormal": Family(("sigma",), lambda sigma: stats.halfnorm(0, sigma)),
    "LogNormal": Family(("mu", "sigma"), lambda mu, sigma: stats.lognorm(sigma, 0, np.exp(mu))),
    "TruncatedNormal": Family(
        ("mu", "sigma", "lower", "upper"), lambda m, s, a, b: stats.truncnorm((a - m) / s, (b - m) / s, m, s)
    ),
    "StudentT": Family(("nu", "mu", "sigma"), stats.t),
    "Cauchy": Family(("alpha", "beta"), stats.cauchy),
    "HalfCauchy": Family(("beta",), lambda beta: stats.halfcauchy(0, beta)),
    "Laplace": Family(("mu", "b"), stats.laplace),
    "Logistic": Family(("mu", "s"), stats.logistic),
    "Exponential": Family(("lam",), lambda lam: stats.expon(0, 1 / lam)),
    "Gamma": Family(("alpha", "beta"), lambda alpha, beta: stats.gamma(alpha, 0, 1 / beta)),
    "InverseGamma": Family(("alpha", "beta"), lambda alpha, beta: stats.invgamma(alpha, 0, beta)),
    "Weibull": Family(("alpha", "beta"), lambda alpha, beta: stats.weibull_min(alpha, 0, beta)),
    "Beta": Family(("alpha", "beta"), stats.beta),
    "Uniform": Family(("lower", "upper"), lambda lower, upper: stats.uniform(lower, upper - lower)),
}


def frozen(prior: Prior) -> Any:
    return _Robust(*prior.arguments) if prior.family == "Robust" else FAMILIES[prior.family].scipy(*prior.arguments)


class Statement(NamedTuple):
    """An estimate with its 95% interval, as x = centre + scale z + skew (sqrt(1 + z**2) - 1) for a standard normal z.

    This matches all three figures, however lopsided, and keeps normal tails.
    """

    centre: float
    scale: float
    skew: float

    @classmethod
    def through(cls, name: str, estimate: float, lower: float, upper: float) -> Statement:
        scale, skew = (upper - lower) / (2 * Z_95), (upper + lower - 2 * estimate) / (2 * (np.hypot(1, Z_95) - 1))
        if not lower < estimate < upper or abs(skew) > 0.95 * scale:
            raise ModelError(
                f"The prior for {name} must have its estimate inside its interval, and not so near one end that one "
                "side is three times the other on the log scale. Check the figures, or give a distribution."
            )
        return cls(estimate, scale, skew)

    def value(self, z: Any, xp: Any = NUMPY) -> Any:
        centre, scale, skew = map(xp.constant, self)
        return centre + scale * z + skew * (xp.sqrt(1 + z * z) - 1)

    def score(self, x: Any, xp: Any = NUMPY) -> Any:
        centre, scale, skew = map(xp.constant, self)
        w, gap = x - centre + skew, scale**2 - skew**2
        return (scale * w - skew * xp.sqrt(w * w + gap)) / gap


_NUMBER = r"([-+\u2212]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(%?)"
_INTERVAL = re.compile(
    rf"{_NUMBER}\s*[(\[]\s*(?:95\s*%\s*(?:C[r]?I)?\s*[:,]?\s*)?{_NUMBER}\s*(?:,|;|to|-|\u2013|\u2014)\s*{_NUMBER}\s*[)\]]",
    re.IGNORECASE,
)
_COUNT = re.compile(r"(\d[\d,]*)\s*(?:/|of|in)\s*(\d[\d,]*)(?:\s*alleles)?")


def split_robust(text: str) -> tuple[bool, str]:
    match = re.fullmatch(r"robust\s*\((.*)\)|robust\s+(.*)", text.strip(), re.IGNORECASE)
    return (True, (match[1] or match[2] or "").strip()) if match else (False, text.strip())


def interval(text: str) -> list[float] | None:
    """'0.45 (0.23, 0.74)' or '45% (95% CI 23-74)' as three numbers."""
    if not (match := _INTERVAL.fullmatch(text)):
        return None
    unit = 0.01 if any(match.groups()[1::2]) else 1.0
    return [float(number.replace("\u2212", "-")) * unit for number in match.groups()[::2]]


def read_distribution(name: str, text: str) -> Prior:
    forms = (
        "Write a distribution such as 'Normal(2, 0.5)', or an estimate and its 95% interval such as '10.5 (3.95, "
        "34.3)'."
    )
    try:
        call = ast.parse(require_small(text, "prior").replace("inf", "1e999").removeprefix("pm."), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise ValueError
        family = next((known for known in FAMILIES if known.lower() == call.func.id.lower()), None)
        if family is None:
            raise ModelError(f"The prior for {name}: " + unknown("distribution", call.func.id, FAMILIES))
        wanted = FAMILIES[family].arguments
        forms = f"{family} takes {', '.join(wanted)}, with scales above 0."
        given = dict(zip(wanted, call.args)) | {str(word.arg): word.value for word in call.keywords}
        if set(given) != set(wanted) or len(call.args) + len(call.keywords) != len(wanted):
            raise ValueError
        prior = Prior(family, tuple(float(ast.literal_eval(given[argument])) for argument in wanted))
        if not np.isfinite(frozen(prior).median()):
            raise ValueError
    except ModelError:
        raise
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
        raise ModelError(f"Cannot read the prior for {name}, '{text}'. {forms}") from None
    return prior


def read_prior(name: str, text: str, parameter: Parameter) -> Prior:
    """The prior that ``text`` gives a parameter. If ``name`` starts with 'hr[', it is about the hazard ratio itself."""
    robust, text = split_robust(text)
    ratio, link = name.startswith("hr["), LINKS["log" if name.startswith("hr[") else parameter.link]
    if (count := _COUNT.fullmatch(text)) and link is LINKS["logit"]:
        risk_alleles, among = (int(number.replace(",", "")) for number in count.groups())
        if not risk_alleles <= among > 0:
            raise ModelError(
                f"The prior for {name} counts {risk_alleles} of {among}. Give risk alleles of all alleles."
            )
        prior = Prior("Beta", (risk_alleles + 0.5, among - risk_alleles + 0.5))
    elif figures := interval(text):
        if not all(link.low < figure < link.high for figure in figures):
            raise ModelError(
                f"The prior for {name} needs figures between {link.low:g} and {link.high:g}, not '{text}'."
            )
        return _stated(Statement.through(name, *link.forward(np.array(figures), NUMPY)), robust)
    else:
        prior = read_distribution(name, text)
    if prior.family == "Normal" and link.low > -np.inf:
        prior = Prior("TruncatedNormal", (*prior.arguments, link.low, link.high))
    low, high = frozen(prior).support()
    if low < link.low or high > link.high:
        raise ModelError(
            f"The prior '{text}' allows values that {name} cannot have: it lies between {link.low:g} and {link.high:g}."
        )
    if robust:
        return _stated(Statement.through(name, *link.forward(frozen(prior).ppf([0.5, 0.025, 0.975]), NUMPY)), True)
    return prior._replace(on="ratio") if ratio else prior


def _stated(statement: Statement, robust: bool) -> Prior:
    if robust:
        return Prior("Robust", (max(3.0, 2.5 / statement.scale),), "link", statement)
    return Prior("Normal", (0.0, 1.0), "link", statement)


def as_text(name: str, prior: Any) -> str:
    """A user's prior as text: it is text already, three figures, or a PyMC distribution."""
    if isinstance(prior, str):
        return prior
    if isinstance(prior, list | tuple) and len(prior) == 3:
        return "{} ({}, {})".format(*prior)
    op = getattr(getattr(prior, "owner", None), "op", None)
    spelt = re.sub(r"^PyMC|RV$", "", type(op).__name__)
    family = {"InvGamma": "InverseGamma", "WeibullBeta": "Weibull"}.get(spelt, spelt)
    if op is None or family not in FAMILIES:
        raise ModelError(
            f"The prior for {name} must be text, or one of these PyMC distributions made with .dist(): "
            f"{', '.join(FAMILIES)}. To hold a parameter at one value, use fixed=."
        )
    values = [float(np.squeeze(value.eval())) for value in op.dist_params(prior.owner)]
    values = values[-len(FAMILIES[family].arguments) :]  # PyTensor gives the half distributions a location
    if family in ("Exponential", "Gamma"):  # and these a scale where PyMC has a rate
        values[-1] = 1 / values[-1]
    return f"{family}({', '.join(map(repr, values))})"
