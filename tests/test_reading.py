"""The family table: pedigrees that must work, errors that must be named, and files as people save them."""

import gzip
import io

import brute
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayespen as bp
from bayespen.families import containers
from bayespen.families.rates.read import read_rates

pytestmark = pytest.mark.core
CLEAN = """family,id,father,mother,sex,proband,affected,age,last_age,carrier,z
Müller,007,0,0,M,0,0,71.5,71.5,,0.25
Müller,2,0,0,F,0,1,48.25,60,1,-1.5
Müller,3,007,2,F,1,1,41,44,1,1.125
Müller,4,007,2,M,0,0,39,39,0,
B,1,0,0,F,0,1,,66,,0.5
B,2,0,1,F,1,0,35,35,0,2
"""


def read(tmp_path, content, name="families.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return bp.read_families(tmp_path / name, **options)


def edited(sep=",", **changes):
    table = pd.read_csv(io.StringIO(CLEAN), dtype=str, keep_default_na=False)
    return table.assign(**{name: table[name].replace(change) for name, change in changes.items()}).to_csv(
        sep=sep, index=False
    )


def workbook():
    buffer = io.BytesIO()
    pd.read_csv(io.StringIO(CLEAN), dtype={"id": str, "father": str}).to_excel(buffer, index=False, startrow=2)
    return buffer.getvalue()


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": edited("\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": edited(";").replace(".", ","),
    "gzip": gzip.compress(CLEAN.encode()),
    "workbook": workbook(),
    "title and empty rows": "Study of 2020, final\n\n" + CLEAN.replace("\nB,1", "\n,,,,,,,,,,\n\nB,1"),
    "case and spaces": CLEAN.replace("family,id", " FAMILY , Id")
    .replace("last_age", "Last Age")
    .replace(",M,", ", m ,"),
    "words": edited(
        sex={"M": "Male", "F": "female"},
        affected={"1": "yes", "0": "No"},
        carrier={"1": "+", "0": "-"},
        proband={"1": "TRUE", "0": ""},
    ),
    "missing": edited(father={"0": "NA"}, mother={"0": "."}, age={"": "n/a"}, carrier={"": "?"}, z={"": "NULL"}),
    "sex by number": edited(sex={"M": "2", "F": "1"}),
    "ids as floats": edited(mother={"2": "2.0"}),
    "a code for age": edited(age={"": "999"}),
    "a negative code for age": edited(age={"": "-9"}),
}


@pytest.mark.parametrize("how", SAVED)
def test_files_as_people_save_them(tmp_path, how):
    expected = read(tmp_path, CLEAN).table
    assert list(expected["id"]) == ["007", "2", "3", "4", "1", "2"] and expected["z"].sum() == 2.375
    pd.testing.assert_frame_equal(read(tmp_path, SAVED[how], "misleading.ped").table, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (edited(id={"4": "3"}), r"row 4 \(family Müller, id 3\): duplicate id"),
        (CLEAN.replace("Müller,2,0,0", "Müller,2,0,3"), "own ancestor"),
        (edited(sex={"M": "F"}), "row 2 .* is a father but is female"),
        (CLEAN.replace("4,007,2", "4,2,007"), "both a father and a mother"),
        (CLEAN.replace("71.5,,", "71.5,0,").replace("60,1,", "60,0,"), "row 4 .*Mendel.*new mutation"),
        (edited(age={"41": "-41"}), "age is negative"),
        (edited(age={"41": "1941"}), "look like years"),
        (edited(age={"41": "forty"}), "row 4 .*'forty'"),
        (edited(affected={"1": "2"}), "affected is '2'"),
        (edited(father={"007": "7"}), "'7' has no row, but '007' has"),
        (CLEAN.replace("proband", "probnad"), "looks like 'proband'"),
        (CLEAN.replace(",z", ",weight"), "weight differs within the family"),
        (CLEAN.replace(",z", ",Age"), "same name"),
        (CLEAN.replace(",41,44", ",41"), "row 4: has 10 fields"),
        (CLEAN.replace("\nB,1", '\n"B,1'), "quotation mark"),
        ("id,sex,age,affected\n1,1,50,1\n2,2,40,0\n", "sex is coded 1, 2.*codes"),
        ("id\tage\taffected\tz\n1\t50\t1\t1,234\n", "decimal comma or a thousands"),
        ("family,relation,age,affected\n1,proband,50,1\n1,aunt,60,0\n", "needs its side"),
        ("family,relation,age,affected\n1,mother,50,1\n1,mother,60,0\n", "more than one mother"),
        (
            "id,father,mother,twin,sex,carrier\n1,8,9,a,F,1\n2,8,7,a,M,0\n",
            "(?s)different parents.*differ in sex.*differ in genotype",
        ),
        ("", "empty"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged"),
        (b"PK\x03\x04 nothing", "not a readable workbook"),
    ],
)
def test_errors_name_the_row_and_the_cause(tmp_path, content, message):
    with pytest.raises(bp.DataError, match=message):
        read(tmp_path, content)


def test_all_problems_are_listed_at_once(tmp_path):
    with pytest.raises(bp.DataError) as caught:
        read(tmp_path, edited(age={"41": "-41"}, id={"4": "3"}, carrier={"0": "maybe"}))
    assert len(caught.value.problems) == 5


def test_a_stray_word_does_not_make_a_factor(tmp_path):
    families = read(tmp_path, edited(z={"0.5": "high"}))
    with pytest.raises(bp.DataError, match=r"row 6 .*z is 'high'.*factor\(z\)"):
        bp.Model(families, "z")
    assert "log_hr[z=high]" in repr(bp.Model(families, "factor(z)"))


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(bp.DataError, match="50001 people"):
        bp.read_families(pd.DataFrame({"family": 1, "age": np.arange(50001), "affected": 0}))
    monkeypatch.setattr(containers, "MOST_BYTES", 2**20)
    with pytest.raises(bp.DataError, match="MiB, the limit"):
        read(tmp_path, gzip.compress(b"0" * 2**21))


def test_the_caller_s_frame_is_unchanged_and_the_tidy_table_reads_back():
    frame = brute.random_families(np.random.default_rng(1))
    before, table = frame.copy(), bp.read_families(frame).table
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(bp.read_families(table).table, table)


def test_families_are_found_from_the_pedigree():
    frame = pd.DataFrame({"id": list("abcde"), "father": ["x", "x", None, None, "c"], "mother": [None] * 5})
    assert list(bp.read_families(frame).table["family"]) == list("aacdc")


def test_kinship_against_the_recursive_definition():
    rng = np.random.default_rng(3)
    for _ in range(20):
        table = brute.random_families(rng, count=1, size=12)
        father, mother, twin = (dict(zip(table["id"], table[name])) for name in ("father", "mother", "twin"))

        def phi(a, b, father=father, mother=mother, twin=twin):
            a, b = sorted(11 if twin.get(i) == "t" else i for i in (a, b))
            return (
                0
                if not a
                else (1 + phi(father[a], mother[a])) / 2
                if a == b
                else (phi(a, father[b]) + phi(a, mother[b])) / 2
            )

        shuffled = table.sample(frac=1, random_state=rng)
        np.testing.assert_allclose(
            bp.read_families(shuffled).kinship().toarray(),
            [[phi(a, b) for a in shuffled["id"]] for b in shuffled["id"]],
        )


def test_the_mendelian_check_agrees_with_enumeration():
    rng, verdicts = np.random.default_rng(4), []
    for _ in range(60):
        table = brute.random_families(rng, count=1, size=6).drop(columns="carrier")
        table["copies"] = np.where(rng.random(6) < 0.5, rng.integers(3, size=6), np.nan)
        copies = brute.genotypes(table, 0.3)[0]
        verdicts.append(((copies == table["copies"].to_numpy()) | table["copies"].isna().to_numpy()).all(axis=1).any())
        if verdicts[-1]:
            bp.read_families(table)
        else:
            with pytest.raises(bp.DataError, match="Mendel|twins differ"):
                bp.read_families(table)
    assert 10 < sum(verdicts) < 55


WORDS = [
    "",
    "0",
    "1",
    "2",
    "-1",
    "007",
    "3",
    "NA",
    "1e400",
    "x",
    '"',
    ",",
    ";",
    "\n",
    "\t",
    "1,5",
    "age",
    "twin",
    "relation",
    "copies",
    "weight",
    "mother",
    "\u0663",
    "#",
]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.integers(0, 6), st.integers(0, 10), st.sampled_from(WORDS) | st.text(max_size=3)), max_size=6
    ),
    st.integers(0, 400),
)
def test_a_mangled_table_gives_families_or_a_data_error(tmp_path_factory, changes, cut):
    grid = [line.split(",") for line in CLEAN.splitlines()]
    for row, column, word in changes:
        grid[row][column] = word
    content = "\n".join(map(",".join, grid)).encode(errors="replace")
    try:
        families = read(tmp_path_factory.getbasetemp(), content[: cut if cut % 4 == 0 else None])
    except bp.DataError as error:
        assert error.problems
    else:
        assert families.kinship().shape == (len(families),) * 2


@pytest.mark.parametrize(
    "text",
    [
        "age,rate_per_100000\n0-39,10\n40-59,200\n60+,400\n",
        "age;cases;person_years\n0;1;10000\n40;20;10000\n60;40;10000\n",
        "Rates are per 100,000\n\nAge recode,Rate\n00 years,10\n01\u201339 years,10\n40\u201359 years,200\n60+ "
        'years,400\nUnknown,~\n"Source: invented"\n',
        "age,sex,hazard\n0,F,0.0001\n40,F,0.002\n60,F,0.004\n0,M,0\n",
    ],
)
def test_tables_of_rates(tmp_path, text):
    (tmp_path / "rates.csv").write_text(text)
    np.testing.assert_allclose(
        read_rates(tmp_path / "rates.csv").schedules[0].cumulative(np.array([50, 100])), [0.024, 0.204]
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"age": [0, 50], "rate": [0.4, 12]}, "per person-year or per 100,000"),
        ({"age": [50, 70], "cumulative risk": [0.02, 0.07]}, "cumulative"),
        ({"age": ["0-39", "50-59"], "hazard": [0.001, 0.002]}, "gap at age 50"),
        ({"age": ["0-4", "5-Sep"], "hazard": [0.001, 0.002]}, "a date"),
    ],
)
def test_doubtful_rates_get_a_question(table, message):
    with pytest.raises(bp.DataError, match=message):
        read_rates(pd.DataFrame(table))
