import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy.stats import ks_2samp

import vaxpolicy as vp
from paths import DATA, needs_data
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.city import read_city
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.epidemic.city.runs import Setting

HEADING = "person,age,departure,arrival,origin,destination,purpose,mode\n"
COMMUTER = "{0},35,07:30,08:20,Ward {1},Centre,work,rail\n{0},35,23:40,00:30,Centre,Ward {1},home,rail\n"


@pytest.fixture
def study(write):
    def study(city, ensemble="runs = 8", parameters="first_cases = 5"):
        text = f'format = 1\nmodel = "commuter-flu"\n[parameters]\n{parameters}\n[city]\n{city}\n[ensemble]\n{ensemble}'
        return write(text, "study.toml")

    return study


def town(people, **values):
    return Setting(read_city(Section({"people": people}), None), open_study("commuter-flu", values).scenario)


@pytest.fixture
def one_cell(study, write):
    write(HEADING + "".join(f"{n},35,,,Hall,,,\n" for n in range(5000)), "diaries.csv")
    return lambda runs, parameters: study('diaries = "diaries.csv"\ncell_size = 5000', f"runs = {runs}", parameters)


def test_one_well_mixed_cell_gives_the_final_size(one_cell):
    result = vp.simulate(one_cell(200, "R0 = 2"))
    # Calibration leaves R0 within about 0.4%, which moves the final size by 0.002.
    assert result.attack_rate["mean"] == approx(0.796812, abs=0.005)
    assert 0.15 < result.extinctions / 200 < 0.35
    assert not result.synthetic


@pytest.mark.slow
def test_the_game_in_one_cell_is_that_of_the_equations(one_cell):
    result = vp.compare(one_cell(60, "R0 = 2.5\nfirst_cases = 25\nefficacy = 1\ncost_vaccine = 0.4"))
    exact = vp.compare("sir", set={"R0": 2.5, "seed": 0.005, "cost_vaccine": 0.4})
    assert result.nash[0]["coverage"] == approx(exact.nash[0]["coverage"], abs=0.015)
    assert result.social["coverage"] == approx(exact.social["coverage"], abs=0.04)
    assert result.herd_immunity["p"] == approx(0.6, abs=0.015)
    assert result.intervals["nash"]["low"] < result.nash[0]["coverage"]["p"] < result.intervals["nash"]["high"]


def pairwise(setting, attempts, first, rng):
    """Every pair in every cell at every step, with closures, written plainly."""
    index, closures, bands = setting.city.index, setting.closures, setting.scenario.model.details
    people, slots = index.cell.shape

    def draw(stage):
        chances = [np.cumsum(getattr(band, stage)) for band in bands]
        days = np.array([np.searchsorted(chances[b], rng.random()) + 1 for b in setting.band])
        return np.where(days > np.array([len(chances[b]) for b in setting.band]), 999, days)

    latency, illness, bed = draw("latency"), draw("illness"), draw("bed")
    obeys, risk = rng.random(people) < 0.7, np.where(rng.random(people) < 0.2, 0.3, 1)
    visitor, units = np.repeat(np.arange(people), np.diff(index.visit_starts)), closures.unit[index.visits]
    infected_on, reopens, order_ends, curve = np.full(people, 9999), np.zeros(len(closures.unit)), None, []
    infected_on[first] = 0
    for day in range(1, 181):
        sick_day = day - infected_on - latency + 1
        ill = (sick_day >= 1) & (sick_day <= illness)
        curve.append(ill.sum())
        if not ((infected_on < 9999) & (sick_day <= illness)).any():
            break
        if order_ends is None and ill.sum() >= closures.order_at:
            order_ends = day + closures.order_days
        closing = (np.bincount(units, ill[visitor], len(reopens)) >= closures.close_at) & (reopens <= day)
        reopens[closing] = day + closures.close_days[closing]
        inside = (ill & (sick_day >= bed)) | (obeys & (day < (order_ends or 0)))
        home = (
            (index.cell == -1) | inside[:, None] | ((index.errand >= 0) & (reopens[closures.unit[index.errand]] > day))
        )
        where = np.where(home, index.home_cell[:, None], index.cell)
        meetings, well = np.zeros(people), infected_on == 9999
        meetings[well] = np.count_nonzero(where[well, None] == np.where(where[ill] >= 0, where[ill], -9), axis=(1, 2))
        caught = rng.random(people) < -np.expm1(-risk * meetings * attempts / slots / index.cell_size)
        infected_on[caught & well] = day
    return np.mean(infected_on < 9999), np.argmax(curve) + 1


@pytest.mark.parametrize(
    "closures", [{}, {"stay_home_days": 6, "stay_home_trigger": 0.05, "school_days": 5, "facility_days": 3}]
)
def test_the_kernel_agrees_with_a_plain_pairwise_version(closures):
    setting, rng = town(300, first_cases=4, p=0.2, **closures), np.random.default_rng(0)
    fast = [setting.run(0.9, 1, run, 180) for run in range(1000)]
    fast = np.array([(np.mean(infected_on >= 0), ill.argmax()) for ill, infected_on, _ in fast])
    plain = np.array([pairwise(setting, 0.9, setting.first_cases(2, run), rng) for run in range(150)])
    assert 0.2 < fast[:, 0].mean() < 0.9
    assert all(ks_2samp(a, b, method="asymp").pvalue > 0.01 for a, b in zip(fast.T, plain.T))


def test_cells_hold_equal_numbers_and_include_trains():
    city = town(5000).city
    sizes = np.diff(city.index.starts)
    assert sizes.max() == 20
    assert np.mean(sizes >= 18) > 0.95
    assert 30 <= city.ages[city.first_case] < 40
    # At a quarter past eight, commuters on trains are in cells although they have not yet arrived.
    assert np.mean(city.index.cell[:, 16] >= 0) > 0.2


def test_runs_are_identical_until_a_policy_begins():
    setting = town(20_000, first_cases=5)
    ordered = Setting(setting.spec, setting.scenario.with_values({"stay_home_days": 14}))
    (ill, free, _), (_, held, _) = (s.run(0.7, 1, 0, 180) for s in (setting, ordered))
    start = np.argmax(ill >= 200)
    assert start > 5
    assert np.array_equal(np.where(free < start, free, -1), np.where(held < start, held, -1))
    assert not np.array_equal(free, held)


def test_a_larger_district_closes_more_schools_together():
    setting = town(20_000)
    wide = Setting(setting.spec, setting.scenario.with_values({"school_district": 3}))
    schools = setting.city.is_school
    assert len(set(wide.closures.unit[schools])) == -(-schools.sum() // 3)


@pytest.mark.slow
def test_one_seed_gives_one_result_whatever_the_jobs(study):
    path = study("people = 4000", "runs = 25", "first_cases = 5\np = [0, 0.8, 0, 0]")
    alone, shared = (vp.simulate(path, jobs=jobs) for jobs in (1, 2))
    assert alone.to_dict() == shared.to_dict()
    assert alone.attack_rate_by_age["5-19"] < alone.attack_rate_by_age["20-64"]
    assert alone.synthetic
    assert "synthetic" in str(alone)


def test_diaries_with_trips_past_midnight(study, write):
    path = write(HEADING + "".join(COMMUTER.format(n, n % 7) for n in range(400)), "diaries.csv")
    assert vp.simulate(study('diaries = "diaries.csv"')).attack_rate["mean"] > 0.1
    spec = read_city(Section({"diaries": str(path)}), None)
    cells = Setting(spec, open_study("commuter-flu").scenario).city.index.cell[0]
    assert (cells == -1).tolist() == [False] + [True] * 14 + [False] * 33


@needs_data
@pytest.mark.slow
def test_an_origin_destination_table(study):
    result = vp.simulate(study(f'od = "{DATA.as_posix()}/okayama-weekday-trips.csv"\npeople = 10000'))
    assert result.attack_rate["mean"] > 0.1
    assert "synthetic, generated from an origin-destination table" in str(result)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("Aki,35,08:00,09:00,A,B,shop,walk", "row 6: person 'Aki': this trip overlaps the one in row 2"),
        ("Aki,35,00:10,00:20,A,B,shop,walk", "row 6: person 'Aki': this trip overlaps the one in row 3"),
        ("Aki,35,13:00,12:30,A,B,shop,walk", "row 6: person 'Aki': the trip ends (12:30) before it starts"),
        ("Aki,35,13:00,13:30,A,,shop,walk", "row 6: person 'Aki': the trip lacks a place"),
        ("Aki,35,noon,13:30,A,B,shop,walk", "'noon' is not a time"),
        ("Aki,36,13:00,13:30,A,B,shop,walk", "the age is 36 here and 35 above"),
    ],
)
def test_bad_trips(command, study, write, row, words):
    write(HEADING + COMMUTER.format("Aki", 1) + COMMUTER.format("Ren", 1) + row, "diaries.csv")
    outcome = command("simulate", study('diaries = "diaries.csv"'))
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err


def test_a_city_too_large_for_memory_is_refused(command, study):
    outcome = command("simulate", study("people = 5e9"))
    assert (outcome.status, "GB of memory" in outcome.err) == (2, True)


@pytest.mark.slow
def test_closures_give_grids_and_verdicts():
    result = vp.run("tokyo-closures", population=1500, set={"first_cases": 5}, jobs=1)
    assert np.shape(result.closures["grids"]["orders"]["peak_delay"]) == (4, 4)
    assert result.closures["grids"]["facilities"]["attack_fall"][0][3] > 0
    assert all(claim["computed"] is not None for claim in result.claims)


def test_only_a_city_loads_numba():
    code = "import sys, vaxpolicy; vaxpolicy.compare('sir'); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_person_typed_in_full_width_digits_is_the_same_person(write):
    text = HEADING + COMMUTER.format(1, 1).replace("1,35", "１,35", 1) + COMMUTER.format(2, 1)
    assert read_city(Section({"diaries": str(write(text, "diaries.csv"))}), None).people == 2
