import json
from pathlib import Path

import matplotlib
import pytest

import bayespen as bp
from bayespen.cli import main

matplotlib.use("Agg")
ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    """Reference data and values, which belong to others and so live beside the project."""
    folder = ROOT.parent / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the reference data are not in ../shared")
    return folder


@pytest.fixture(scope="session")
def examples():
    return ROOT / "data"


@pytest.fixture(scope="session")
def fit(examples):
    model = bp.Model(
        examples / "families.csv", "carrier + sex", baseline="weibull", ascertainment="registry", allele_freq=0.005
    )
    return model.fit(seed=1, chains=2, tune=300, draws=1200, progress=False)


@pytest.fixture
def run(capsys):
    """Runs a command, and gives its status, its output (parsed under --json) and its standard error."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in arguments else out, err

    return run


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
