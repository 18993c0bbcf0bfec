"""Each case yields rows: what was measured, the value, its unit, and the target if there is one."""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from run import DATA, HERE, best, cold, command

import bayespen as bp

LYNCH = {"formula": "carrier + sex", "ascertainment": "registry", "allele_freq": 0.001}
CASE_CONTROL = {"formula": "carrier + z", "ascertainment": "case-control"}
WOMEN = {"formula": "I(parity > 0)", "subset": "sex == 'F' and proband == 0", "ascertainment": "none"}
COPULA = {"formula": "x", "baseline": "weibull", "association": "structured", "ascertainment": "registry"}


def most(limit):
    return "\u2264", limit


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def fit_command(path, options):
    flags = [part for name, value in options.items() for part in ("--" + name.replace("_", "-"), value)]
    return ["-m", "bayespen", "fit", path, "--seed", 1, "--json", *flags]


def gradient(model, repeats=200):
    from bayespen.classical.solution import starting_theta

    likelihood, theta = model._inner.likelihood, starting_theta(model._inner.analysis)
    return best(lambda: likelihood(theta), repeats)


def main_job():
    yield (
        "Lynch families, gamma frailty: value and gradient",
        1e3 * gradient(bp.Model(DATA / "real/lsfam.csv", **LYNCH)),
        "ms",
        most(1),
    )
    for name, path, options, aim in (
        ("lsfam.csv", "real/lsfam.csv", LYNCH, 15),
        ("case_control.csv", "simulated/case_control.csv", CASE_CONTROL, 30),
    ):
        arguments = fit_command(DATA / path, options)
        runs = [command(arguments) for _ in range(2)]
        yield f"`fit {name}`, whole command, warm cache", min(run[0] for run in runs), "s", most(aim)
        yield "its memory", runs[-1][1], "GB", most(1.5)
        yield "the same with an empty cache", cold(arguments)[0], "s", most(90)


def plain_pymc():
    from plain import effective_draws_per_second

    model = bp.Model(DATA / "simulated/case_control.csv", baseline="weibull", **CASE_CONTROL)
    model.fit(seed=1, draws=10, tune=20, progress=False)
    start = time.perf_counter()
    fit = model.fit(seed=1, progress=False)
    ours = fit.diagnostics["min_ess"] / (time.perf_counter() - start)
    theirs, medians = effective_draws_per_second(pd.read_csv(DATA / "simulated/case_control.csv"), model._inner)
    summary = fit.summary()
    yield "`case_control.csv`: least effective draws per second", ours, "/s", None
    yield "the same model as plain PyMC (latent frailties, genotypes enumerated)", theirs, "/s", None
    yield "ratio", ours / theirs, "\u00d7", ("\u2265", 10)
    yield (
        "largest gap between their medians",
        max(abs(v - summary.loc[n, "estimate"]) / summary.loc[n, "sd"] for n, v in medians.items()),
        "sd",
        None,
    )


def ecm():
    families = bp.read_families(DATA / "simulated/case_control.csv")
    yield "ECM, 400 families", best(lambda: bp.Model(families, **CASE_CONTROL).estimate("ecm")), "s", most(0.1)
    start = time.perf_counter()
    bp.Model(families, **CASE_CONTROL).estimate("ecm", bootstrap=200, seed=1)
    yield "200 bootstrap fits, with starting the workers", time.perf_counter() - start, "s", most(15)
    minnesota = bp.read_families(DATA / "real/minnbreast.csv")
    yield "ECM, Minnesota women", best(lambda: bp.Model(minnesota, **WOMEN).estimate("ecm")), "s", None
    if shutil.which("Rscript"):
        found = subprocess.run(
            ["Rscript", HERE / "survival.R", DATA / "real/minnbreast.csv"], capture_output=True, text=True
        )
        if found.returncode == 0:
            yield "the same by R's `survival::coxph`", float(found.stdout), "s", None


def ppl():
    table = pd.read_csv(DATA / "real/minnbreast.csv")

    def once(frame):
        families = bp.read_families(frame)
        start = time.perf_counter()
        families.kinship()
        bp.Model(families, dependence="kinship", **WOMEN).estimate("ppl")
        return time.perf_counter() - start

    one = min(once(table) for _ in range(3))
    yield "Minnesota: kinship matrix and `ppl`", one, "s", most(1.9)
    yield (
        "four copies of it, over one",
        once(pd.concat([table.assign(famid=table["famid"] + 1000 * k) for k in range(4)])) / one,
        "\u00d7",
        None,
    )
    eortc = bp.read_families(DATA / "simulated/eortc.csv", columns={"age": "y", "affected": "uncens"})
    for term, coxme in (("(1|center)", 0.5), ("(1|center/trt)", 2.1), ("(1 + trt|center)", 8.9)):
        yield (
            f"eortc `{term}`".replace("|", "\\|"),
            best(lambda term=term: bp.Model(eortc, f"trt + {term}").estimate("ppl"), 2),
            "s",
            most(coxme),
        )


def kinship():
    with tempfile.TemporaryDirectory() as folder:
        # The target is for reaching 400 effective draws. The default runs on, so that R-hat is safely under 1.01 too.
        for draws, what, aim in ((1000, "`draws=1000`", most(120)), (None, "default settings", None)):
            start = time.perf_counter()
            model = bp.Model(DATA / "real/minnbreast.csv", dependence="kinship", **WOMEN)
            fit = model.fit(seed=1, draws=draws, progress=False)
            yield f"Minnesota kinship posterior, {what}", time.perf_counter() - start, "s", aim
            yield "its effective draws of `kinship_sd`", fit.summary().loc["kinship_sd", "ess"], "", ("\u2265", 400)
        yield "its memory", peak(), "GB", most(2)
        fit.save(folder)
        start = time.perf_counter()
        bp.load(folder).loo()
        yield "its LOO", time.perf_counter() - start, "s", most(120)


def copula():
    families = bp.read_families(DATA / "simulated/registry.csv")
    yield "CGEE2 G-W, `registry.csv`", best(lambda: bp.Model(families, **COPULA).estimate("cgee2")), "s", most(0.8)
    ml = bp.Model(families, **COPULA).estimate().summary()
    seconds, _, output = command(fit_command(DATA / "simulated/registry.csv", COPULA))
    yield "its posterior, whole command, warm cache", seconds, "s", most(60)
    found = json.loads(output)["parameters"]
    yield (
        "its medians' largest gap from maximum likelihood",
        max(abs(found[n]["estimate"] - row["estimate"]) / row["sd"] for n, row in ml.iterrows()),
        "se",
        most(0.5),
    )


def onset():
    table = bp.simulate("onset", seed=1, cases=10_000, controls=10_000).table
    yield (
        "efficient onset estimator, 20,000 people, with reading",
        best(lambda: bp.OnsetModel(table).estimate().penetrance(), 2),
        "s",
        most(2),
    )
    yield "its memory", peak(), "GB", most(0.5)


def predict():
    family = bp.simulate("extended", seed=2, families=1, children=4, grandchildren=5)
    with tempfile.TemporaryDirectory() as folder:
        for dependence, path in (("gamma", "families.csv"), ("kinship", "kinship.csv")):
            model = bp.Model(
                HERE.parent / "data" / path,
                dependence=dependence,
                baseline="weibull",
                ascertainment="registry",
                allele_freq=0.005,
            )
            model.fit(seed=1, draws=250, chains=2, tune=200, progress=False).save(folder, overwrite=True)
            fit = bp.load(folder)
            yield (
                f"predicting for a family of 30, {dependence}",
                best(lambda fit=fit: fit.predict(family, [70, 80]), 2),
                "s",
                most(1),
            )


def check():
    path = DATA / "real/minnbreast.csv"
    one = min(command(["-m", "bayespen", "check", path])[0] for _ in range(3))
    yield "`check` on the Minnesota file", one, "s", most(2)
    table = pd.read_csv(path)
    with tempfile.TemporaryDirectory() as folder:
        pd.concat([table.assign(famid=table["famid"] + 1000 * k) for k in range(10)]).to_csv(
            Path(folder) / "ten.csv", index=False
        )
        yield (
            "ten copies of it, over one",
            command(["-m", "bayespen", "check", Path(folder) / "ten.csv"])[0] / one,
            "\u00d7",
            most(12),
        )


def scaling():
    sizes = 400, 4000, 40_000
    models = [
        bp.Model(bp.simulate("case-control", seed=1, families=n), baseline="weibull", **CASE_CONTROL) for n in sizes
    ]
    # The sizes take turns, so that a change in the machine's speed touches them alike.
    times = np.median([[gradient(model, 5) for model in models] for _ in range(40)], axis=0)
    tables = np.array([model._inner.likelihood.kernel.packed.nbytes for model in models])
    for families, seconds in zip(sizes, times):
        yield f"gradient, {families:,} families", 1e3 * seconds, "ms", None
    yield "its time's largest growth per step", max(times[1:] / times[:-1]), "\u00d7", most(12)
    yield "its tables' largest growth per step", max(tables[1:] / tables[:-1]), "\u00d7", most(12)
    start = time.perf_counter()
    models[-1].fit(seed=1, draws=100, tune=100, chains=2, progress=False).penetrance()
    yield "fit of 40,000 families, 2 chains of 100 + 100 draws", time.perf_counter() - start, "s", None
    yield "its memory", peak(), "GB", most(4)


CASES = {
    case.__name__: case for case in (main_job, plain_pymc, ecm, ppl, kinship, copula, onset, predict, check, scaling)
}
SIMULATED = ("onset", "predict", "scaling")
