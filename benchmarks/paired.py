"""Times the present code and release 0.1.0 in turn, since the machine's speed drifts. Each figure is a median."""

import functools
import io
import json
import os
import subprocess
import tarfile
import tempfile
import time

import numpy as np
from run import DATA, HERE, command

RELEASE = "260811d"
PAIRS = int(os.environ.get("PAIRS", 3))
LYNCH = {"formula": "carrier + sex", "ascertainment": "registry", "allele_freq": 0.001}
CASE_CONTROL = {"formula": "carrier + z", "ascertainment": "case-control"}
WOMEN = {"formula": "I(parity > 0)", "subset": "sex == 'F' and proband == 0", "ascertainment": "none"}
COPULA = {"formula": "x", "baseline": "weibull", "association": "structured", "ascertainment": "registry"}
MINNESOTA = DATA / "real/minnbreast.csv"
FITS = {
    "Lynch": (DATA / "real/lsfam.csv", LYNCH),
    "case-control": (DATA / "simulated/case_control.csv", CASE_CONTROL),
    "copula": (DATA / "simulated/registry.csv", COPULA),
}


def most(limit):
    return "\u2264", limit


def least(limit):
    return "\u2265", limit


def arguments(name, path, options):
    flags = [part for option, value in options.items() for part in ("--" + option.replace("_", "-"), value)]
    return ["-m", "bayespen", name, path, "--json", *flags]


@functools.cache
def released():
    """The folder in which the release is installed, over the same dependencies."""
    folder = HERE.parent / "build" / RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
        with tempfile.TemporaryDirectory() as source, tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
            command(["-m", "pip", "install", "--no-deps", "--target", folder, source])
    return str(folder)


def in_turn(measure):
    """``measure(environment, pair)`` for the release and for the present code; shaped (version, pair)."""
    environments = os.environ | {"PYTHONPATH": released()}, dict(os.environ)
    return list(zip(*[[measure(environment, pair) for environment in environments] for pair in range(PAIRS)]))


def compared(what, times, unit, target):
    old, new = np.array(times)
    yield f"{what} (0.1.0: {np.median(old):.3g} {unit})", np.median(new), unit, None
    yield "as a share of 0.1.0's time", 100 * np.median(new / old), "%", most(target)


def warm(path, options):
    """Compiles the kernels of both versions."""
    for environment in (os.environ | {"PYTHONPATH": released()}, None):
        command(arguments("fit", path, options | {"draws": 10, "tune": 20}), environment)


def largest_gap(old, new):
    """Between the versions' medians and limits, each averaged over the runs, in posterior standard deviations."""
    return max(
        abs(np.mean([a[name][part] - b[name][part] for a, b in zip(old, new)])) / row["sd"]
        for name, row in old[0].items()
        if row.get("sd")
        for part in ("estimate", "lower", "upper")
    )


def fits():
    for name, (path, options) in FITS.items():
        warm(path, options)
        runs = in_turn(lambda own, pair, p=path, o=options: command(arguments("fit", p, o | {"seed": pair + 1}), own))
        yield from compared(f"{name} posterior, whole command", [[run[0] for run in own] for own in runs], "s", 50)
        old, new = ([json.loads(run[2]) for run in own] for own in runs)
        yield "its least effective draws", min(run["diagnostics"]["min_ess"] for run in new), "", least(2000)
        gap = largest_gap(*([run["parameters"] for run in own] for own in (old, new)))
        yield "its medians' and limits' largest gap from 0.1.0's", gap, "sd", None


def first_fit():
    def cold(environment, pair):
        with tempfile.TemporaryDirectory() as empty:
            caches = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
            return command(arguments("fit", FITS["Lynch"][0], LYNCH | {"seed": pair + 1}), environment | caches)[0]

    yield from compared("Lynch posterior with an empty cache", in_turn(cold), "s", 50)


def quick_times():
    """The least seconds for each gradient and each `ppl` fit, under whichever version is imported."""
    from run import best

    import bayespen as bp
    from bayespen.classical.solution import starting_theta

    minnesota, times = bp.read_families(MINNESOTA), {}
    for name, (path, options) in (FITS | {"kinship": (minnesota, WOMEN | {"dependence": "kinship"})}).items():
        model = bp.Model(path, **options)
        inner = model._target if bp.__version__ == "0.1.0" else model._inner
        theta = starting_theta(inner.spec if bp.__version__ == "0.1.0" else inner.analysis)
        times[f"{name} gradient"] = best(functools.partial(inner.likelihood, theta), 200)
    for name, dependence in (("family", "lognormal"), ("kinship", "kinship")):
        options = WOMEN | {"dependence": dependence}
        times[f"`ppl`, Minnesota {name} effect"] = best(lambda o=options: bp.Model(minnesota, **o).estimate("ppl"), 2)
    return times.items()


def gradients_and_ppl():
    runs = in_turn(lambda own, _: dict(json.loads(command([HERE / "run.py", "--one", "quick_times"], own)[2])))
    for name in runs[0][0]:
        target = 110 if "gradient" in name else 40 if "family" in name else 70
        yield from compared(name, [[1e3 * run[name] for run in own] for own in runs], "ms", target)


def audit():
    import bayespen as bp
    from bayespen.model.audit import study

    whole = min(command(arguments("estimate", MINNESOTA, WOMEN))[0] for _ in range(2))
    analysis, start = bp.Model(MINNESOTA, **WOMEN)._inner.analysis, time.perf_counter()
    study.of_model(analysis)
    yield "the audit's share of `estimate` on Minnesota", 100 * (time.perf_counter() - start) / whole, "%", most(10)


def minnesota():
    def run(environment, pair, dependence):
        options = WOMEN | {"dependence": dependence, "seed": pair + 1}
        seconds, _, output = command(arguments("fit", MINNESOTA, options), environment)
        fit = json.loads(output)
        return fit | {"seconds": seconds, "for 400": seconds * 400 / fit["parameters"][f"{dependence}_sd"]["ess"]}

    def by_version(environment, pair):
        """Release 0.1.0 has no polygene, so both models are set against its kinship effects."""
        is_released = environment.get("PYTHONPATH") == released()
        return {name: run(environment, pair, name) for name in (["kinship"] if is_released else targets)}

    targets = {"kinship": 100 / 1.5, "polygenic": 100 / 4}
    warm(MINNESOTA, WOMEN | {"dependence": "kinship"})
    command(arguments("fit", MINNESOTA, WOMEN | {"dependence": "polygenic", "draws": 10, "tune": 20}))
    released_runs, present_runs = in_turn(by_version)
    old = [runs["kinship"] for runs in released_runs]
    for name, target in targets.items():
        new = [runs[name] for runs in present_runs]
        times = [[fit["for 400"] for fit in own] for own in (old, new)]
        yield from compared(f"Minnesota `{name}`, for each 400 effective draws of the sd", times, "s", target)
        old_seconds, new_seconds = (np.median([fit["seconds"] for fit in own]) for own in (old, new))
        yield f"its whole command (0.1.0: {old_seconds:.3g} s)", new_seconds, "s", None
        yield "the runs that converged", sum(fit["diagnostics"]["converged"] for fit in new), "", least(PAIRS)
        if name == "kinship":
            gap = largest_gap(*([fit["parameters"] for fit in own] for own in (old, new)))
            yield "its medians' and limits' largest gap from 0.1.0's", gap, "sd", None


CASES = (fits, first_fit, gradients_and_ppl, audit, minnesota)
