import math

import numpy as np
import pytest
from pytest import approx
from scipy.stats import lognorm

import vaxpolicy as vp
from paths import DATA, MODELS, needs_data

TOKYO = {"population": 14_064_696, "infected": 166_559}
N = TOKYO["population"]


@pytest.mark.parametrize(
    ("r0", "threshold", "people", "peak"),
    [(1.2, 0.156680, 2_177_557, 0.012817), (1.5, 0.325344, 4_521_673, 0.059123), (1.8, 0.437787, 6_084_417, 0.112672)],
)
def test_tokyo(r0, threshold, people, peak):
    result = vp.stock(**TOKYO, r0=r0)
    assert (result.coverage, result.no_more_doses["peak"] / N) == approx((threshold, peak), abs=1e-6)
    assert result.people == result.doses == result.vials == people
    assert result.contact_reduction == approx(result.coverage)


def test_the_other_published_cases():
    assert vp.stock(**TOKYO, r0=1.5, untargeted=True).people == approx(4_575_862, abs=1)
    assert vp.stock(population=100, infected=25, r0=2.5).coverage == approx(0.47, abs=0.005)
    assert vp.stock(population=100, infected=50, r0=1.5, coverage=0.33).highest_r0_held == approx(2.99, abs=0.005)
    assert vp.stock(**TOKYO, r0=5).no_more_doses["peak"] / N == approx(0.469, abs=5e-4)


def test_each_step(command):
    flags = "--population 1,000 --r0 2 --efficacy 80% --doses-per-person 2 --wastage 0.3 --buffer 0.25 --vial 10"
    data = command("stock", *flags.split(), "--price", 3, "--dose-volume", 2.5, "--json").data
    assert [data[key] for key in ("coverage", "people", "doses", "vials")] == [0.625, 625, 2233, 224]
    assert (data["cost"], data["litres"]) == (6720, 5.6)


def test_unreported_cases_and_people_already_vaccinated():
    assert vp.stock(population=1000, infected=50, reported=0.25, vaccinated=100, r0=2).people == 200


@pytest.mark.parametrize(("vial", "wastage"), [(2, 0.066667), (5, 0.221952), (10, 0.361969), (20, 0.649691)])
def test_open_vial_wastage(vial, wastage):
    result = vp.stock(population=2912, r0=2, vial=vial, clinic_size=7)
    assert (result.people, result.open_vial_wastage) == (1456, approx(wastage, abs=1e-6))


def test_when_no_stock_works_or_none_is_needed():
    hopeless, needless = vp.stock(**TOKYO, r0=5, efficacy=0.6), vp.stock(**TOKYO, r0=1.01)
    assert (hopeless.doses, needless.doses) == (None, 0)
    assert "No stock can reach herd immunity" in str(hopeless)
    assert "No stock is needed" in str(needless)


def test_the_second_wave_agrees_with_the_engine():
    result = vp.stock(population=1e6, infected=2e5, r0=2.4, efficacy=0.9, coverage=0.3, fatality=0.01, cost_ratio=0.2)
    values = {"R0": 2.4, "immune": 0.2, "efficacy": 0.9, "seed": 1e-11, "cost_death": 0, "cost_vaccine": 0.2}
    run = vp.simulate("sird", set=values | {"p": 0.3})
    wave = result.at_coverage
    assert [wave[key] / 1e6 for key in ("peak", "infections", "deaths")] == approx(
        [run.peak["infected"], run.final_size, run.final["D"]]
    )
    assert result.voluntary["coverage"] == approx(vp.compare("sird", set=values).nash[0]["coverage"]["p"])


@pytest.mark.parametrize("limit", [1, 500, 50_000])
def test_the_least_stock_for_a_target(limit):
    result = vp.stock(**TOKYO, r0=1.8, fatality=0.01, max_peak=limit, max_deaths=limit, r0_rise=0.2)
    assert (result.for_peak["peak"], result.for_deaths["deaths"]) == approx((limit, limit))
    assert result.after_rise["extra_doses"] == approx(N / 1.8 - N / 2, abs=1)


def test_uncertain_r_against_sampling():
    result = vp.stock(population=1e6, r0_interval=[1.2, 2.4], chance=0.9, shortage_cost=3, surplus_cost=1)
    r = lognorm(math.log(2) / (2 * 1.959964), scale=math.sqrt(2.88)).ppf((np.arange(20_000) + 0.5) / 20_000)
    need = 1e6 * np.maximum(1 - 1 / r, 0)
    assert np.mean(need <= result.for_chance["people"]) == approx(0.9, abs=1e-4)
    stocks = np.linspace(3e5, 6e5, 601)
    costs = [np.maximum(3 * (need - stock), stock - need).mean() for stock in stocks]
    assert result.least_expected_cost["doses"] == approx(stocks[np.argmin(costs)], abs=500)
    assert result.least_expected_cost["expected_cost"] == approx(min(costs), rel=1e-3)


def test_an_endemic_model_in_days_gives_doses_a_year():
    result = vp.stock(MODELS / "waning-rate.toml", population=3e6)
    assert (result.doses, result.per) == (approx(3e6 * 0.004 * (2 / 3) * 365.25, abs=1), "year")
    assert 0 < result.voluntary["doses"] < result.doses


def series(write, counts):
    days = np.datetime64("2021-07-01") + np.arange(len(counts))
    return write("day,new cases\n" + "\n".join(f"{day},{count}" for day, count in zip(days, counts)), "cases.csv")


@pytest.mark.parametrize("level", [1.0, 300.0], ids=["with zeros", "all positive"])
def test_the_interval_for_r_covers_the_truth(write, level):
    rng, covered = np.random.default_rng(3), 0
    for _ in range(60):
        path = series(write, rng.poisson(level * np.exp(0.06 * np.arange(31))))
        found = vp.stock(population=1e9, cases=path, growth=["2021-07-01", "2021-07-31"], generation_time=5).growth
        covered += found["low"] < 1.3 < found["high"]
    assert covered >= 51


@needs_data
def test_the_ministry_file(command):
    file = {"population": N, "cases": DATA / "japan-daily-cases.csv", "column": "Tokyo"}
    flags = [text for key, value in file.items() for text in (f"--{key}", value)]
    assert "166,535 cases" in command("stock", *flags, "--until", "2021-06-14", "--r0", 1.5).out
    result = vp.stock(
        **file, trough=["2021-05-15", "2021-07-14"], growth=["2021-07-01", "2021-07-31"], generation_time=5
    )
    assert (result.until, result.cases, result.growth["rate"]) == ("2021-06-14", 166_535, approx(0.0611, abs=5e-5))
    assert {"date": "2021-06-14", "cases": 208} in vp.stock(**file, r0=1.5).troughs


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--population 100 --infected 101 --r0 2", "more cases than people"),
        ("--population 100 --r0 2 --wastage 1", "--wastage: 1 is out of bounds"),
        ("--population 100", "give --r0"),
        ("--r0 2", "--population"),
        ("hpv --population 100 --r0 2", "come from the model"),
        ("--population 100 --r0 2 --column Tokyo", "also needs --cases"),
    ],
)
def test_bad_flags(command, flags, words):
    outcome = command("stock", *flags.split())
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err


def test_the_study_differs_only_by_the_sources_rounding():
    result = vp.run("tokyo-stock")
    assert {claim["claim"][:19] for claim in result.claims if claim["verdict"] == "differs"} == {"People to vaccinate"}
    assert sum(period["used"] for period in result.procure["periods"]) == result.stock["doses"]
