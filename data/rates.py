"""Writes the invented tables of rates. None describes any real population."""

from pathlib import Path

import numpy as np

from bayespen.studies.extended import Clinic
from bayespen.studies.segregation import invented_rates

TITLE = "INVENTED rates for examples only: they describe no real population\n"
incidence = Clinic().incidence()
mortality = incidence.assign(rate_per_100000=4 * np.exp(0.088 * np.arange(2.5, 100, 5)))
for name, table in (("incidence", incidence), ("mortality", mortality), ("cancers", invented_rates())):
    (Path(__file__).parent / f"invented-{name}.csv").write_text(
        TITLE + table.to_csv(index=False, float_format="%.5g" if name == "cancers" else "%.4g")
    )
