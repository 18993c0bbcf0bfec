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
from paired import CASE_CONTROL, COPULA, PAIRS, WOMEN, arguments, least, most
from run import DATA, HERE, best, command

import bayespen as bp

TWO_CANCERS = {"model": "segregation", "incidence": DATA / "simulated/invented_rates.csv"}


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def gradient(model, repeats=200):
    from bayespen.classical.solution import starting_theta

    likelihood, theta = model._inner.likelihood, starting_theta(model._inner.analysis)
    return best(lambda: likelihood(theta), repeats)


def segregation():
    path = DATA / "simulated/two_cancers.csv"
    model = bp.Model.from_file(path, **TWO_CANCERS)
    yield "two cancers and a polygene: value and gradient", 1e3 * gradient(model, 30), "ms", most(10)
    yield "its `ml`", best(model.estimate, 2), "s", most(2)
    command(arguments("fit", path, TWO_CANCERS | {"draws": 10, "tune": 20, "chains": 1}))
    seconds, memory, outputs = zip(
        *(command(arguments("fit", path, TWO_CANCERS | {"seed": k + 1})) for k in range(PAIRS))
    )
    diagnostics = [json.loads(output)["diagnostics"] for output in outputs]
    yield "its posterior, whole command", np.median(seconds), "s", most(60)
    yield "the slowest of those runs", max(seconds), "s", None
    yield "its memory", max(memory), "GB", most(1.5)
    yield "its least effective draws", min(found["min_ess"] for found in diagnostics), "", None
    yield "the runs that converged", sum(found["converged"] for found in diagnostics), "", least(PAIRS)


def ml_command(table, options):
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder) / "table.csv", index=False)
        seconds, memory, output = command(arguments("estimate", Path(folder) / "table.csv", options))
    assert json.loads(output)["diagnostics"]["converged"]
    return seconds, memory


def biobank():
    options = {"ascertainment": "registry", "allele_freq": 0.005}
    small, large = (
        ml_command(bp.simulate("extended", seed=1, families=count, typed=0.5).table, options)
        for count in (3572, 35_720)
    )
    yield "`ml` of 500,000 people in families of 14, whole command", large[0], "s", most(120)
    yield "its memory", large[1], "GB", most(4)
    yield "its time over that of a tenth of them", large[0] / small[0], "\u00d7", most(12)


def large_polygenic():
    options = {"model": "segregation", "incidence": HERE.parent / "data/invented-cancers.csv"}
    small, large = (ml_command(bp.simulate("segregation", seed=1, families=n).table, options) for n in (100, 1000))
    yield "two cancers, `ml` of 1,000 families over 100: time", large[0] / small[0], "\u00d7", most(12)
    yield "and memory", large[1] / small[1], "\u00d7", most(12)


def evidence():
    table = bp.simulate("extended", seed=2, families=1, children=6, grandchildren=6).table.head(50)
    for k, disease in enumerate(("BrCa", "OvCa", "PanCa")):
        table[f"age_{disease}"] = table["age"].where((table["affected"] == 1) & (table.index % 3 == k))
    with tempfile.TemporaryDirectory() as folder:
        table.drop(columns=["affected", "age"]).to_csv(Path(folder) / "family.csv", index=False)
        options = {"disease": "BrCa,OvCa,PanCa", "relative_risks": DATA / "rates/brca1_relative_risks.csv"}
        options |= {"incidence": DATA / "rates/latvia_tidy.csv", "out": Path(folder) / "page.html"}
        times = [
            command([*arguments("evidence", Path(folder) / "family.csv", options), "--overwrite"])[0] for _ in "12"
        ]
    yield f"`evidence` for {len(table)} people and three diseases, with its page", times[1], "s", most(5)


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
    yield "ratio", ours / theirs, "\u00d7", least(10)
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


def kinship_loo():
    fit = bp.Model(DATA / "real/minnbreast.csv", dependence="kinship", **WOMEN).fit(seed=1, progress=False)
    yield "Minnesota kinship posterior's memory", peak(), "GB", most(2)
    start = time.perf_counter()
    fit.loo()
    yield "its LOO", time.perf_counter() - start, "s", most(120)


def cgee2():
    families = bp.read_families(DATA / "simulated/registry.csv")
    yield "CGEE2 G-W, `registry.csv`", best(lambda: bp.Model(families, **COPULA).estimate("cgee2")), "s", most(0.8)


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


CASES = (
    segregation,
    large_polygenic,
    biobank,
    evidence,
    check,
    ecm,
    ppl,
    cgee2,
    onset,
    predict,
    scaling,
    plain_pymc,
    kinship_loo,
)
SIMULATED = ("large_polygenic", "biobank", "onset", "predict", "scaling")
