"""Tables of rates as people download them."""

import numpy as np
import pandas as pd
import pytest

import bayespen as bp
from bayespen.families.rates.read import read_rates


def rates_at(rates, ages, **keys):
    (schedule,) = [own for own in rates.schedules if keys.items() <= own.keys.items()]
    return np.array(schedule.rates)[np.searchsorted(schedule.starts, ages, "right") - 1]


@pytest.mark.parametrize(
    ("name", "what", "where", "ages", "expected"),
    [
        ("england_breast.csv", "incidence", {}, [0, 30, 77], np.array([0.050204, 26.28934, 292.8277]) / 1e5),
        ("ci5_latvia.csv", "incidence", {"site": 70, "sex": "M"}, [20, 30, 40], [2 / 412064, 6 / 414644, 30 / 429968]),
        (
            "latvia_tidy.csv",
            "incidence",
            {"disease": "OvCa"},
            [75, 80, 90],
            np.array([52.595673, 48.052685, 38.841808]) / 1e5,
        ),
        (
            "seer_explorer_by_age.csv",
            "incidence",
            {"race": "Non-Hispanic Black"},
            [25, 50, 95],
            [2.9e-5, 24.5e-5, 16.2e-5],
        ),
        ("hmd_uk_women.txt", "mortality", {"year": 2016}, [0, 1, 5], [0.00356, 0.00027, 0.00007]),
        (
            "un_wpp_women.txt",
            "mortality",
            {"country": "Japan", "period": "1955-1960"},
            [0, 3, 30],
            [0.034077, 0.00316006, 0.00224184],
        ),
    ],
)
def test_published_tables(shared, name, what, where, ages, expected):
    rates = read_rates(shared / "data/rates" / name, what, where)
    np.testing.assert_allclose(rates_at(rates, ages), expected)
    assert "rows of" in rates.reading[-1] and "person-year" in rates.reading[-1]


@pytest.mark.parametrize(("site", "disease"), [(113, "BrCa"), (133, "OvCa"), (70, "PanCa")])
def test_the_two_latvian_tables_agree(shared, site, disease):
    published = read_rates(shared / "data/rates/ci5_latvia.csv", where={"site": site})
    tidy = read_rates(shared / "data/rates/latvia_tidy.csv").for_disease(disease)
    assert [own.keys["sex"] for own in published.schedules] == [own.keys["sex"] for own in tidy.schedules]
    for first, second in zip(published.schedules, tidy.schedules):
        np.testing.assert_allclose([first.starts, first.rates], [second.starts, second.rates], atol=1e-10)


@pytest.mark.parametrize(
    ("what", "table"),
    [
        (
            "incidence",
            {"Female cases": [900, 7000], "Female rate per 100000": [20, 250], "Male rate per 100000": [1, 2]},
        ),
        ("incidence", {"Lower 95% CI, women": [15, 200], "count_f": [9, 70], "rate_per_100000_f": [20, 250]}),
        ("mortality", {"incidence_per_100000": [1, 2], "mortality_per_100000": [20, 250]}),
        ("mortality", {"deaths": [2, 25], "cases": [90, 900], "population": [10_000, 10_000]}),
    ],
)
def test_counts_limits_and_the_other_kind_are_not_taken_for_the_rates(what, table):
    assert read_rates(pd.DataFrame({"age": ["0-49", "50+"]} | table), what).schedules[0].rates == pytest.approx(
        [2e-4, 25e-4]
    )


def test_incidence_is_refused_as_mortality():
    with pytest.raises(bp.DataError, match="holds incidence rates"):
        read_rates(pd.DataFrame({"age": [0, 50], "incidence_per_100000": [1, 2]}), "mortality")


def test_a_choice_is_asked_for_by_name_and_each_cohort_is_followed_through_the_years():
    table = pd.DataFrame(
        {"year": np.repeat(["1960-1979", "1980-1999"], 2), "age": [0, 40] * 2, "hazard": [1e-3, 2e-3, 3e-3, 4e-3]}
    )
    with pytest.raises(bp.DataError, match="rates_where=.'year': '1960-1979'"):
        read_rates(table)
    assert read_rates(table, where={"year": 1985}).schedules[0].rates == [3e-3, 4e-3]
    rates = read_rates(table, columns=["Yob"])
    born = rates.schedule_of(pd.DataFrame({"Yob": [1700, 1930, 1950, 2020]}))
    expected = [
        40 * 1e-3 + 20 * 2e-3,
        40 * 1e-3 + 10 * 2e-3 + 10 * 4e-3,
        30 * 1e-3 + 10 * 3e-3 + 20 * 4e-3,
        40 * 3e-3 + 20 * 4e-3,
    ]
    np.testing.assert_allclose([rates.schedules[k].cumulative(60) for k in born], expected)
