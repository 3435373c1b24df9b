from datetime import datetime
from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vaxpolicy.tables.ages import age_bands, band_label, finest


@pytest.mark.parametrize(
    "labels",
    [
        "0-4|5-9|10-14|15+",
        "<5|5–9|10 - 14|≥15",
        "[0,5)|[5,10)|[10,15)|[15,Inf)",
        "[0, 4]|[5, 9]|[10, 14]|>14",
        "(0,5]|(5,10]|(10,15]|(15,Inf]",
        "0-5|5-10|10-15|>15",
        "0 to 4|5 to 9|10 to 14|15 and over",
        ".Under 5 years|.5 to 9 years|.10 to 14 years|.15 years and over",
        "Aged 4 years and under|Aged 5 to 9 years|Aged 10 to 14 years|Aged 15 years or older",
        "Y_LT5|Y5-9|Y10-14|Y_GE15",
        "Y0T4|Y5T9|Y10T14|Y_OPEN",
        "Less than 5 years|From 5 to 9 years|From 10 to 14 years|15 years or over",
        "0～4歳|５～９歳|10〜14歳|15歳以上",
        "5歳未満|5歳～9歳|10歳以上15歳未満|15歳～",
        "unter 5 Jahre|5 bis unter 10 Jahre|10 bis 14|15 Jahre und älter",
        "A00-A04|A05-A09|A10-A14|A15+",
        "X0.4|X5.9|X10.14|X15.",
        "age_0_4|age_5_9|age_10_14|age_15_plus",
        "0-59 months|5-9y|10-14 yrs|15plus",
        "0|5|10|15",
        "0-4|05-Sep|Oct-14|15+",
        "0-4|9-May|14-Oct|15+",
        "0-4|5月9日|10月14日|15+",
        "0-4|09/05/2024|01/10/2014|15+",
    ],
)
def test_spellings(labels):
    bands = [(0, 5), (5, 10), (10, 15), (15, inf)]
    assert age_bands(labels.split("|")) == bands
    assert age_bands(labels.split("|")[::-1]) == bands[::-1]


def test_dates_in_a_workbook():
    labels = ["Under 1", datetime(2024, 4, 1), datetime(2024, 9, 5), datetime(2014, 10, 1), "15-19"]
    assert age_bands(labels) == [(0, 1), (1, 5), (5, 10), (10, 15), (15, 20)]


def test_single_years_and_months():
    assert age_bands(["Y_LT1", "Y1", "Y2", "Y_OPEN"]) == [(0, 1), (1, 2), (2, 3), (3, inf)]
    assert age_bands(["0-5 months", "6-11 months", "1-4 years"]) == [(0, 0.5), (0.5, 1), (1, 5)]


@pytest.mark.parametrize(
    "labels", ["children|adults", "0-4|care homes", "0-9|5-14", "2019|2020", "2024-05-09|2024-05-10", "V1|V2", "9-5"]
)
def test_what_is_not_a_set_of_bands(labels):
    assert age_bands(labels.split("|")) is None


@given(st.sets(st.integers(1, 110), min_size=1), st.randoms())
def test_a_label_is_read_back(edges, random):
    bands = list(zip([0, *sorted(edges)], [*sorted(edges), inf]))
    random.shuffle(bands)
    assert age_bands([band_label(band) for band in bands]) == bands
    assert sorted(finest([*bands, (0, inf)])) == list(range(len(bands)))
