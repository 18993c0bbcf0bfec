"""Pooling 20 variants of 3 clinic families each, against a separate fit of each."""

import numpy as np

import bayespen as bp
from bayespen.studies.extended import Clinic

SHORT = {"chains": 2, "cores": 1, "tune": 250, "draws": 500, "progress": False}


def errors(seed):
    design = Clinic()
    table, truth = bp.simulate("clinic", seed=seed).table, design.hazard_ratio * np.exp(list(design.effects().values()))
    pooled = bp.Model(table, **design.model()).fit(seed=seed, **SHORT).variants().iloc[:-1]
    alone = [
        bp.Model(own, **design.model()).fit(seed=seed, **SHORT).summary().loc["log_hr[carrier]", "estimate"]
        for _, own in table.groupby("variant")
    ]
    return {
        "pooled_rmse": float(np.sqrt(np.mean(np.log(pooled["estimate"] / truth) ** 2))),
        "separate_rmse": float(np.sqrt(np.mean((alone - np.log(truth)) ** 2))),
        "coverage": float(np.mean((pooled["lower"] < truth) & (truth < pooled["upper"]))),
    }


def test_pooling(replicate, show):
    table = show(replicate(errors, list(range(4))))
    assert (table["pooled_rmse"] < table["separate_rmse"]).all()
    assert table["coverage"].mean() >= 0.9
