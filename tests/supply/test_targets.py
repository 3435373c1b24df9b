import pandas as pd
import pytest
from pytest import approx

import vaxpolicy as vp
from paths import BIRTHS

LONG = "district,year,infants\nNorth,2026,1200\nSouth,2026,805\nNorth,2027,1300\nSouth,2027,900\n"


def test_the_measles_campaign_of_msf(command):
    flags = ["--population", "20,000", "--target", "100%", "--wastage", "15%", "--buffer", "25%", "--dose-volume", 2.1]
    found = command("stock", *flags, "--json").data
    assert (found["people"], found["doses"], round(found["litres"], 1)) == (20_000, 29_412, 61.8)


def test_wastage_as_a_factor():
    call = {"population": 1000, "target_coverage": 0.9}
    assert vp.stock(**call, wastage_factor=1.18).doses == 1062
    assert vp.stock({"stock": {"wastage": 0.5}}, **call, wastage_factor=1.18).doses == 1062
    with pytest.raises(vp.InputError, match="not both"):
        vp.stock(**call, wastage_factor=1.18, wastage=0.15)


def test_counts_so_far_and_a_wave_beside_the_target():
    call = {"population": 1000, "target_coverage": 0.5, "infected": 100, "reported": 0.5, "vaccinated": 50}
    assert (vp.stock(**call).people, vp.stock(**call, untargeted=True).people) == (350, 450)
    assert vp.stock(**call, efficacy=0.8).protected == approx(280)
    assert vp.stock(**call, efficacy=0.8, r0=2).protected == approx(280)
    found = vp.stock(**call, r0=5, efficacy=0.8)
    assert (found.people, found.r, found.herd_immunity["people"]) == (350, approx(5 * 0.8 * 0.6), 700)
    assert vp.stock(**call | {"vaccinated": 500}).doses == 0


def test_a_model_counts_its_own_doses():
    herd = vp.stock(BIRTHS, population=1e6)
    found = vp.stock(BIRTHS, population=1e6, target_coverage=herd.coverage["p"] / 2)
    assert (found.people, found.per) == (approx(herd.people / 2, abs=1), "year")
    assert found.r == approx((vp.compare(BIRTHS).r0 + 1) / 2)
    split = vp.stock(BIRTHS, target_coverage=herd.coverage["p"], districts={"a": 250_000, "b": 750_000})
    assert [row["people"] for row in split.districts] == approx([herd.people / 4, herd.people * 0.75], abs=1)
    assert vp.stock("sir", population=1000, target_coverage=0.4).people == approx(400, abs=1)


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        "district,ages,2026,2027\nNorth,all,1200,1300\nSouth,all,805,900\nTotal,all,2005,2200\n",
        "district,2026,2027\nNorth,1200,1300\nSouth,805,900\nTotal,2005,2200\n",
        "Infants to reach\n\nDistrict;2026;2027\nNorth;1.200;1.300\nSouth;805;900\nSource: the census\n",
        "code,district,year,infants (thousands)\n"
        "7,North,2027,1.3\n8,South,2027,0.9\n7,North,2026,1.2\n8,South,2026,0.805\n",
    ],
)
def test_districts_year_by_year(write, text):
    found = vp.stock(districts=write(text, "d.csv"), target_coverage=0.9, vial=10, price=2)
    rows = [(row["name"], row["year"], row["doses"], row["vials"]) for row in found.districts]
    assert rows == [
        ("North", 2026, 1080, 108),
        ("South", 2026, 725, 73),
        ("North", 2027, 1170, 117),
        ("South", 2027, 810, 81),
    ]
    assert [row["doses"] for row in found.years] == [1805, 1980]
    assert (found.doses, found.vials, found.cost) == (3785, 379, 7580)


def test_parts_of_a_table_and_names_that_stay_text(write, tmp_path):
    file = write("district,sex,people\n007,f,10\n007,m,20\n=1+1,f,30\n=1+1,m,40\n", "d.csv")
    found = vp.stock(districts=file, target_coverage=1, where={"sex": ["f", "m"]})
    assert [(row["name"], row["doses"]) for row in found.districts] == [("007", 30), ("=1+1", 70)]
    with pytest.raises(vp.InputError, match="--where sex=f"):
        vp.stock(districts=file, target_coverage=1)
    frame = pd.read_csv(write(LONG, "long.csv"))
    assert vp.stock(districts=frame, target_coverage=1, where={"year": 2027}).doses == 2200
    wide = frame.pivot(index="district", columns="year", values="infants")
    assert [row["doses"] for row in vp.stock(districts=wide, target_coverage=1).years] == [2005, 2200]
    assert vp.run({"stock": {"target": 1, "districts": frame}}).stock["doses"] == 4205


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("district,people\nNorth,\nSouth,5\n", "row 2.*empty"),
        ("district,people\nNorth,n/a\nSouth,5\nEast,6\n", "row 2.*not a number"),
        ("district,people\nNorth,4\nSouth,\n", "row 3.*empty"),
        ("district,people\nNorth,4\nNORTH,5\n", "rows 2 and 3"),
        ("district,people\nNorth,-4\n", "negative"),
        ("district,people\nNorth,4,000\n", "in quotes"),
        ("district,people,births\nNorth,400,9\n", "--column people"),
    ],
)
def test_a_faulty_table(write, text, cause):
    with pytest.raises(vp.InputError, match=cause):
        vp.stock(districts=write(text, "d.csv"), target_coverage=1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ({"population": 9, "max_peak": 3}, "--max-peak"),
        ({"population": 9, "sheet": "a"}, "--sheet"),
        ({"population": 9, "districts": {"a": 5}}, "--population"),
        ({"vaccinated": 1, "districts": {"a": 5}}, "--vaccinated"),
        ({"target": "sir", "population": 9, "efficacy": 0.5}, "--efficacy"),
        ({"target": "arino", "population": 9}, "is a rate"),
    ],
)
def test_what_cannot_go_with_a_target(call, cause):
    with pytest.raises(vp.InputError, match=cause):
        vp.stock(target_coverage=0.5, **call)


def test_a_fit_gives_the_doses_for_a_target_an_interval():
    target = {"observes": "mu", "estimate": 0.02, "interval": [0.018, 0.022]}
    fit = {"parameters": {"mu": {"uniform": [0.01, 0.03]}}, "targets": [target], "draws": 200}
    found = vp.run({"model": BIRTHS, "population": 1e6, "compare": False, "fit": fit, "stock": {"target": 0.5}}).stock
    assert found["doses"] == approx(10_000, abs=2)
    assert (found["interval"]["low"], found["interval"]["high"]) == approx((9000, 11_000), rel=0.04)
