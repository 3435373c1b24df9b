"""Case series in the shapes in which they are published. Every table here is made up."""

import shlex
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

import vaxpolicy as vp
from vaxpolicy.tables.selection import Selection
from vaxpolicy.tables.series.calendars import week_start
from vaxpolicy.tables.series.observed import read_observed


@pytest.fixture
def read(write):
    return lambda text, **options: vp.stock(population=1e9, r0=2, cases=write(text, "cases.csv"), **options)


def dated(heading, counts, first="2023-03-06", step=1):
    days = np.datetime64(first) + np.arange(len(counts)) * np.timedelta64(step, "D")
    return "\n".join([heading, *(f"{day},{count}" for day, count in zip(days, counts))])


def lines(text):
    return text.replace(" / ", "\n")


WHO = lines(
    "Date_reported,Country_code,Country,New_cases,Cumulative_cases / 2023-03-06,NA,Norland,,0 / "
    "2023-03-06,EA,East Ostia,4,4 / 2023-03-07,NA,Norland,7,7 / 2023-03-07,EA,East Ostia,,4 / "
    "2023-03-08,NA,Norland,,7 / 2023-03-08,EA,East Ostia,1,5 / 2023-03-09,NA,Norland,5,12 / "
    "2023-03-09,EA,East Ostia,3,8"
)
HOPKINS = lines(
    "Province/State,Country/Region,Lat,Long,1/30/22,1/31/22,2/1/22 / Upper,Norland,1.5,2.5,1,4,9 / "
    "Lower,Norland,1.1,2.2,0,2,2 / ,Ostia,3,4,5,5,40"
)
COUNTIES = lines(
    "UID,iso2,FIPS,Admin2,Province_State,Lat,Long_,Combined_Key,1/30/22,1/31/22,2/1/22 / "
    '84001001,US,1001.0,Ash,North,1.5,2.5,"Ash, North",1,4,9 / '
    '84001003,US,1003.0,Elm,North,1.5,2.5,"Elm, North",0,3,5 / '
    '84002001,US,2001.0,Ash,South,1.5,2.5,"Ash, South",7,7,8'
)
ECDC = lines(
    "country,population,indicator,weekly_count,year_week / "
    "Norland,900,cases,11,2020-52 / Norland,900,cases,6,2020-53 / "
    "Norland,900,cases,9,2021-01 / Norland,900,deaths,1,2020-52 / Norland,900,deaths,0,2020-53 / "
    "Ostia,50,cases,2,2020-52"
)
RKI = lines(
    "IdLandkreis,Altersgruppe,Meldedatum,Refdatum,AnzahlFall / 1001,A15-A34,2023-03-06,2023-03-01,2 / "
    "1001,A35-A59,2023-03-06,2023-03-04,1 / 1001,A15-A34,2023-03-08,2023-03-04,5 / 1002,A15-A34,2023-03-07,2023-03-07,9"
)
NNDSS = lines(
    "Reporting Area,Current MMWR Year,MMWR WEEK,Current week,Cumulative YTD Current MMWR Year / "
    "NORTH,2025,52,3,40 / NORTH,2025,53,1,41 / NORTH,2026,1,6,6 / NORTH,2026,2,2,8"
)
BY_AGE = lines(
    "Meldewoche,Altersgruppe,Fallzahl / 2023-W09,00+,9 / 2023-W09,00-14,4 / 2023-W09,15+,5 / "
    "2023-W10,00+,3 / 2023-W10,00-14,1 / 2023-W10,15+,2"
)
PEOPLE = lines(
    "case_id,date_of_birth,onset,reported,age / 1,1990-01-01,2023-03-06,2023-03-09,33 / "
    "2,2001-05-05,2023-03-06,2023-03-10,21 / 3,1960-02-02,2023-03-09,2023-03-10,63"
)
FLAT = dated("date,cases", [3] * 4 + [11] * 6 + [12] * 5 + [47] * 9)
BY_YEAR = [5, 19, 44, 70, 8, 21, 50]
GAP = dated("date,cases", [4, "", 6, 1])


@pytest.mark.parametrize(
    ("text", "options", "total", "said"),
    [
        (WHO, {"column": "New_cases", "where": {"Country": "Norland"}}, 12, "4 of 8 rows, where Country is Norland"),
        (WHO, {"column": "Cumulative_cases", "where": {"Country_code": "EA"}}, 8, "as a running total"),
        (WHO, {"column": "New_cases", "where": {"Country": "*"}}, 20, "summed over 2 values of 'Country'"),
        (HOPKINS, {"where": {"Country/Region": "Norland"}, "series": "cumulative"}, 11, "2022-01-30 to 2022-02-01"),
        (COUNTIES, {"where": {"Province_State": "North"}, "series": "cumulative"}, 14, "dates across the top"),
        (ECDC, {"column": "weekly_count", "where": {"country": "Norland", "indicator": "cases"}}, 26, "3 ISO weeks"),
        (RKI, {"where": {"IdLandkreis": 1001}}, 8, "dated by 'Meldedatum'"),
        (RKI, {"where": {"IdLandkreis": 1001}, "date_column": "Refdatum", "until": "2023-03-03"}, 2, "'Refdatum'"),
        (NNDSS, {"column": "Current week"}, 12, "4 MMWR weeks from 2025-12-21 to 2026-01-17"),
        (NNDSS, {"column": "Cumulative YTD Current MMWR Year"}, 49, "restarts each year"),
        (BY_AGE, {"where": {"Altersgruppe": "00+"}}, 12, "2 ISO weeks from 2023-02-27 to 2023-03-12"),
        (PEOPLE, {}, 3, "each row as one case"),
        (PEOPLE, {"date_column": "onset", "until": "2023-03-07"}, 2, "4 days"),
        (lines("onset,town / 2023-03-06,Ash / 2023-03-06,Elm / 2023-03-08,Ash"), {"series": "line-list"}, 3, "3 days"),
        (lines("onset / 2023-03-06 / 2023-03-06 / 2023-03-08"), {"series": "line-list"}, 3, "3 days"),
        (lines("week,cases / 2020-W52,8 / 2020-W53,2 / 2021-W01,5"), {}, 15, "2020-12-21 to 2021-01-10"),
        (lines("epiweek,cases / 201452,8 / 201453,2 / 201501,5"), {}, 15, "MMWR weeks from 2014-12-21"),
        (lines("A title / REGION,YEAR,WEEK,ILI / X,2023,9,8 / X,2023,10,2"), {"until": "2023-03-04"}, 8, "2 ISO weeks"),
        (lines("Year,Month,measles / 2023,12,8 / 2023,Total,8 / 2024,1,2 / 2024,2,5"), {}, 15, "to 2024-02-29"),
        (lines("month,cases / Dec 2023,8 / Jan 2024,2"), {"until": "2023-12-31"}, 8, "2 months"),
        (lines("period,cases / 2023-11,8 / 2023-12,2"), {}, 10, "2 months from 2023-11-01"),
        (lines("Country,Year,January,February,March / A,2023,4,1,2 / A,2024,6,,"), {}, 13, "13 months"),
        (lines("Country,2023-W09,2023-W10,2023-W11,Total / A,4,1,2,7"), {}, 7, "3 ISO weeks"),
        (lines("year,month,day,n / 2024,2,28,6 / 2024,2,29,1 / 2024,3,1,3"), {}, 10, "3 days"),
        (lines("dateRep,day,month,year,cases / 02/03/2023,2,3,2023,6 / 01/03/2023,1,3,2023,1"), {}, 7, "2023-03-01"),
        (lines("date,cases / 22-Mar-05,6 / 22-Mar-06,1"), {"date_order": "ymd"}, 7, "from 2022-03-05"),
        (lines("date,cases / 05-Mar-22,6 / 06-Mar-22,1"), {}, 7, "from 2022-03-05"),
        (dated("week ending,Cases YTD", BY_YEAR, "2020-12-12", 7), {}, 120, "7 weeks ending"),
        (dated("week start,total", BY_YEAR, "2024-12-01", 7), {"series": "year-to-date"}, 120, "7 weeks starting"),
        (dated("date,cumulative", [4, 9, 8, "", 15]), {}, 15, "15 in all"),
        ("From,2023-03-06,2023-03-08\n" + dated("date,a,b", ["5,1", "2,2", "4,3"]), {"column": "a"}, 11, "3 days"),
        (lines("date,cases / 2024-01-31,5 / 2024-02-29,3 / 2024-04-30,4"), {}, 12, "4 months"),
        (dated("date,cases", [8, 19, 7, 22, 6, 40, 130, 420], "2023-12-28"), {}, 652, "8 days"),
        (FLAT, {"series": "cumulative"}, 47, "24 days"),
        (GAP, {"blanks": "zero"}, 11, "column 'cases'; 4 days from 2023-03-06 to 2023-03-09; 11 in all"),
    ],
)
def test_a_shape_is_read_and_described(read, text, options, total, said):
    result = read(text, **options)
    assert result.cases == total
    assert said in result.to_dict()["read"][0]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (WHO, {"column": "New_cases"}, "Norland, East Ostia. For example: --where Country=Norland"),
        (WHO, {"where": {"Country": "Norland"}}, "--column New_cases"),
        (WHO, {"column": "New_cases", "where": {"Land": "*"}}, "no column 'Land'"),
        (HOPKINS, {}, "--where Country/Region=Norland"),
        (HOPKINS, {"where": {"Country/Region": "Ostia"}}, "--series cumulative"),
        (HOPKINS, {"column": "2/1/22"}, "leave out the column"),
        (ECDC, {"column": "weekly_count", "where": {"country": "Norland"}}, "--where indicator=cases"),
        (BY_AGE, {"where": {"Altersgruppe": "*"}}, "would count twice"),
        (BY_AGE.replace("00+", "any"), {"where": {"Altersgruppe": "*"}}, "'any' in 'Altersgruppe' is a total"),
        (RKI, {"where": {"IdLandkreis": 1001}, "until": "2023-03-06"}, "--date-column Meldedatum"),
        (PEOPLE, {"until": "2023-03-09"}, "onset, reported"),
        (lines("id,onset,fever / a,2023-03-06,39 / b,2023-03-07,38"), {}, "--series line-list"),
        (lines("ref,onset,total_contacts / K1,2023-03-06,9 / K2,2023-03-07,3 / K5,2023-03-09,4"), {}, "line-list"),
        (lines("case,onset / 1,2023-03-06 / 2,2023-03-07 / 3,2023-03-09"), {}, "--series line-list"),
        (dated("date,No.", [4, 9, 2]), {}, "--column No."),
        (lines("year,week,cases / 2026,1,8 / 2026,2,2"), {"until": "2026-01-10"}, "--weeks iso"),
        (lines("year,week,cases / 2023,52,8 / 2023,53,2"), {}, "row 3: 2023 has no week 53"),
        (lines("year,month,cases / 2023,12,8 / 2023,13,2"), {}, "row 3: '2023 13' is not a month"),
        (lines("date,cases / 22-Mar-05,6 / 22-Mar-06,1"), {}, "--date-order ymd"),
        (FLAT, {}, "--series cumulative"),
        (dated("date,cumulative", BY_YEAR, "2020-12-12", 7), {}, "--series year-to-date"),
        (dated("date,cases", BY_YEAR, "2020-12-12", 7), {}, "--series year-to-date"),
        (dated("date,total cases", [9, 4, 7, 2, 8, 3]), {}, "often falls"),
        (dated("date,cases", [4, 4, 15, 15, 15, 40, 40, 31, 31, 66]), {}, "--series cumulative"),
        (lines("year,week,Cum / 2024,51,4 / 2024,52,9 / 2025,1,7 / 2025,2,12"), {}, "falls as 2025 begins"),
        (GAP, {}, "--blanks zero"),
        (GAP, {"weeks": "iso"}, "Leave out --weeks iso"),
    ],
)
def test_a_doubt_is_put_as_a_question(read, text, options, words):
    with pytest.raises(vp.InputError) as error:
        read(text, **options)
    assert words in str(error.value)


def test_the_flag_that_is_offered_settles_it(write, command):
    flags = ["stock", "--population", 1000, "--r0", 2, "--cases", write(WHO.replace("Norland", "Far Nor"), "c.csv")]
    with pytest.raises(vp.InputError) as error:
        vp.stock(population=1000, r0=2, cases=flags[-1], column="New_cases")
    offered = shlex.split(str(error.value).split("For example: ")[1])
    assert "counts 12 cases" in command(*flags, "--column", "New_cases", *offered).out


def test_row_names_from_r_are_not_counted(read):
    assert read(lines('"day" "cases" / "1" 2023-03-06 40 / "2" 2023-03-07 9 / "3" 2023-03-08 25')).cases == 74


def test_blanks_before_the_first_case_and_after_the_last_count(read):
    result = read(dated("Date_reported,New_cases", ["", "", 4, 12, 7, ""], step=7))
    assert (result.cases, result.until) == (23, "2023-04-03")
    assert ["blank: 2" in result.warnings[0], "ends before them" in result.warnings[1]] == [True, True]


def test_weekly_dates_miss_no_days_but_may_miss_weeks(read):
    text = dated("week_start,cases", [6, 2, 9, 4, 5], step=7)
    assert (read(text).cases, read(text).warnings) == (26, [])
    assert "weeks are missing: 1 in all, the first 2023-03-20" in read(text.replace("2023-03-20,9\n", "")).warnings[0]
    assert "2023-03-13 to 2023-03-19, which is counted whole" in read(text, until="2023-03-14").warnings[0]


def test_a_place_that_stops_reporting_keeps_its_total(read):
    text = lines("date,town,cumulative / 2023-03-06,Ash,5 / 2023-03-06,Elm,7 / 2023-03-07,Ash,6")
    assert read(text, where={"town": "*"}).cases == 13


@pytest.mark.parametrize("rate", [0.03, -0.02])
@pytest.mark.parametrize("series", ["daily", "cumulative"])
@pytest.mark.parametrize(("frequency", "form"), [("W-SUN", "%G-W%V"), ("W-SAT", "%F"), ("ME", "%Y-%m"), ("ME", "%F")])
def test_growth_of_weekly_and_monthly_totals(read, rate, series, frequency, form):
    daily = pd.Series(1e5 * np.exp(rate * np.arange(181)), pd.date_range("2023-01-01", periods=181))
    totals = daily.resample(frequency).sum().round()
    totals = totals.cumsum() if series == "cumulative" else totals
    text = "when,cases\n" + "".join(f"{day:{form}},{count:.0f}\n" for day, count in totals.items())
    found = read(text, series=series, growth=["2023-01-09", "2023-06-10"], generation_time=5).growth
    assert (found["rate"], found["r"]) == approx((rate, 1 + 5 * rate), rel=1e-4)


def test_days_left_out_are_fitted_as_days_without_cases(read):
    counts = np.array([1, 0, 0, 0, 1, 0, 0, 1, 0, 2, 0, 1, 1, 0, 3, 2, 1, 4])
    time = np.arange(len(counts))
    # The Poisson estimate gives the fitted cases the mean date of the real ones.
    rate = brentq(lambda r: np.average(time, weights=np.exp(r * time)) - np.average(time, weights=counts), -1, 1)
    sparse = [row for row in dated("onset,cases", counts).split("\n") if not row.endswith(",0")]
    people = ["onset,sex", *(f"{row[:10]},f" for row in sparse[1:] for _ in range(int(row[11:])))]
    for rows in (sparse, people):
        found = read("\n".join(rows), growth=["2023-03-06", "2023-03-23"], generation_time=9).growth
        assert found["rate"] == approx(rate, rel=1e-8)


def test_a_trough_between_weekly_waves(read):
    text = dated("week ending,cases", [90, 900, 2000, 700, 60, 500, 3000, 800], step=7)
    assert read(text).troughs == [{"date": "2023-04-03", "cases": 60}]


@settings(max_examples=60, derandomize=True)
@given(st.dates(date(1950, 1, 1), date(2090, 1, 1)))
def test_a_day_lies_in_its_own_week(day):
    year, week, weekday = day.isocalendar()
    assert week_start(year, week, "iso") == day - timedelta(weekday - 1)
    # An MMWR week belongs to the year of its Wednesday.
    sunday = day - timedelta(weekday % 7)
    wednesday = sunday + timedelta(3)
    assert week_start(wednesday.year, (wednesday.timetuple().tm_yday + 6) // 7, "mmwr") == sunday


def test_a_column_as_it_stands(write):
    text = lines("month,cumulative / 2024-03,2.5 / 2024-01,1.25 / 2024-02,NA / 2024-05,2")
    observed = read_observed(Selection(write(text, "series.csv")))
    assert observed.periods.starts.astype(str).tolist() == ["2024-01-01", "2024-02-01", "2024-03-01", "2024-05-01"]
    assert observed.periods.lengths.tolist() == [31, 29, 31, 31]
    assert observed.values == approx([1.25, np.nan, 2.5, 2], nan_ok=True)
