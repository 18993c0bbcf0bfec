"""One invented family in every layout: a well father, an affected mother, and their affected daughter, who is a
carrier.
"""

import numpy as np
import pandas as pd
import pytest
import rdata

import bayespen as bp

CANRISK = "Name Target IndivID FathID MothID Sex MZtwin Dead Age Yob"
LAYOUTS = {
    "FamEvent": (
        "famID,indID,fatherID,motherID,gender,status,time,currentage,mgene,proband,relation\n1,1,0,0,1,0,70,70,NA,0,4\n1,2,0,0,0,1,50,65,0,0,4\n1,3,1,2,0,1,40,45,1,1,1\n",
        {},
    ),
    "kinship2": (
        "famid,id,dadid,momid,sex,affected,status,age,carrier\n1,1,0,0,1,0,1,70,\n1,2,0,0,2,1,0,50,0\n1,3,1,2,2,1,0,40,1\n",
        {},
    ),
    "PanelPRO": (
        "ID,Sex,MotherID,FatherID,isProband,CurAge,isAffBC,isAffOC,AgeBC,AgeOC,Twins,BRCA1,ATM\n1,1,NA,NA,0,70,0,0,12,NA,0,NA,1\n2,0,NA,NA,0,65,1,0,50,NA,0,0,NA\n3,0,2,1,1,45,1,0,40,NA,0,1,0\n",
        {"disease": "bc", "gene": "BRCA1"},
    ),
    "penetrance": (
        "PedigreeID,ID,Sex,MotherID,FatherID,isProband,CurAge,isAff,Age,Geno\n1,1,1,NA,NA,0,70,0,NA,NA\n1,2,0,NA,NA,0,65,1,50,0\n1,3,0,2,1,1,45,1,40,1\n",
        {},
    ),
    "clipp": ("family,indiv,mother,father,sex,aff,age,geno\na,1,,,1,0,70,\na,2,,,2,1,50,1/1\na,3,2,1,2,1,40,1/2\n", {}),
    "COOL": (
        "PedID\tIndID\tMother\tFather\tSex\tAff\tAge\tGeno\tFPTP\n1\t1\t0\t0\tM\tPanCa\t70\t.\t0\n1\t2\t0\t0\tF\tBrCa\t50\tNeg\t0\n1\t3\t2\t1\tF\tBrCa\t40\tHet\t1\n",
        {"disease": "BrCa"},
    ),
    "BOADICEA": (
        f"BOADICEA import pedigree file format 4.0\nFamID {CANRISK} 1stBrCa OvCa BRCA1t BRCA1r ATMt ATMr ER\n"
        "A\ta\t0\t1\t0\t0\tM\t0\t0\t70\t0\t0\t0\t0\t0\tS\tP\t0\nA b 0 2 0 0 F 0 0 65 0 50 0 T N 0 0 0\nA c 1 3 1 "
        "2 F 0 0 45 0 40 AU S P 0 0 P\n",
        {"disease": "1stBrCa", "gene": "BRCA1"},
    ),
    "CanRisk": (
        f"##CanRisk 4.0\n##BMI=21\n##FamID {CANRISK} BC1 OC BRCA1 ATM ER:PR\n".replace(" ", "\t")
        + f"A\ta\t0\t1\t0\t0\tM\t0\t0\t70\t0\t0\t0\t0:0\tS:P\t0:0\n##FamID {CANRISK} BC1 OC BRCA1 ATM ER:PR\n"
        "A  b 0 2 0 0 F 0 0 65 0 50 0 T:N 0:0 0:0\nA  c 1 3 1 2 F 0 0 45 0 40 AU T:HET 0:0 P:N\n",
        {"disease": "BC1", "gene": "BRCA1"},
    ),
}


def assert_the_family(families):
    table = families.table
    assert list(table["sex"]) == ["M", "F", "F"] and (table["father"].iloc[2], table["mother"].iloc[2]) == ("1", "2")
    np.testing.assert_array_equal(
        [table["affected"], families._inner.end_age, table["carrier"]], [[0, 1, 1], [70, 50, 40], [np.nan, 0, 1]]
    )


def saved(tmp_path, text, name="file.txt"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(tmp_path, name):
    text, options = LAYOUTS[name]
    families = bp.read_families(saved(tmp_path, text), **options)
    assert_the_family(families)
    assert any(line.startswith("layout") and name in line for line in families.reading)
    assert_the_family(bp.read_families(tmp_path / "file.txt", format=name, **options))
    for left_out in options:
        with pytest.raises(bp.DataError, match=f"Choose a {left_out}"):
            bp.read_families(tmp_path / "file.txt", **options | {left_out: None})


def test_an_unknown_age_of_onset_is_current_status(tmp_path):
    proband = bp.read_families(saved(tmp_path, LAYOUTS["CanRisk"][0]), disease="OC", gene="ATM").table.iloc[2]
    assert (proband["affected"], proband["last_age"], proband["proband"]) == (1, 45, 1) and np.isnan(proband["age"])


@pytest.mark.parametrize(
    "pedigree",
    [
        "A 1 0 0 1 1\nA 2 0 0 2 2\nA 3 1 2 2 2\n",
        "1,0,0,1,1\n2,0,0,2,2\n3,1,2,2,-9\n",
        "#FID\tIID\tPAT\tMAT\tSEX\tPHENO1\nA\t1\t0\t0\t1\t1\nA\t2\t0\t0\t2\t2\nA\t3\t1\t2\t2\t2\n",
    ],
)
def test_plink_with_a_second_file(tmp_path, pedigree):
    extra = saved(tmp_path, "FID IID age carrier affected\nA 3 40 1 1\nA 1 70 NA NA\nA 2 50 0 1\n", "extra.txt")
    assert_the_family(bp.read_families(saved(tmp_path, pedigree), phenotypes=extra))


def test_plink_coded_0_and_1_is_asked_about(tmp_path):
    path = saved(tmp_path, "A 1 0 0 1 0\nA 2 0 0 2 1\nA 3 1 2 2 1\n")
    with pytest.raises(bp.DataError, match="coded 0 and 1"):
        bp.read_families(path)
    assert list(bp.read_families(path, codes={"affected": {0: 0, 1: 1}}).table["affected"]) == [0, 1, 1]


def test_kin_cohort_gives_the_genotype_to_the_proband(tmp_path):
    text = "cancer,age,rel,gen1,family\n1,50,1,2,7\n0,44,2,2,7\n0,20,3,2,7\n0,60,0,1,8\n1,70,1,1,8\n"
    table = bp.read_families(saved(tmp_path, text)).table
    assert list(table["relation"]) == ["parent", "sibling", "child", "proband", "parent", "proband"]
    np.testing.assert_array_equal(table["copies"], [np.nan, np.nan, np.nan, 0, np.nan, 1])
    crowded = saved(tmp_path, text.replace("44,2", "44,1").replace("20,3", "20,1"))
    with pytest.raises(bp.DataError, match="children as well as parents"):
        bp.read_families(crowded)
    assert bp.read_families(crowded, codes={"rel": {1: "child"}}).table["relation"].iloc[0] == "child"


def test_r_data(tmp_path):
    frame = pd.read_csv(saved(tmp_path, LAYOUTS["penetrance"][0])).drop(columns="PedigreeID")
    rdata.write_rda(tmp_path / "one.rda", {"pedigree": frame})
    assert_the_family(bp.read_families(tmp_path / "one.rda"))
    rdata.write_rds(tmp_path / "list.rds", [frame, frame])
    assert list(bp.read_families(tmp_path / "list.rds").table["family"]) == list("111222")


def test_columns_and_their_misspellings():
    frame = pd.DataFrame({"time": [5.0, 6.0], "event": [1, 0], "age": [61, 48]})
    table = bp.read_families(frame, columns={"age": "time", "affected": "event"}).table
    assert (list(table["age"]), list(table["age_original"])) == ([5, 6], [61, 48])
    with pytest.raises(bp.DataError, match="Did you mean 'event'"):
        bp.read_families(frame, columns={"affected": "evnt"})
