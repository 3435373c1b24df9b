from datetime import datetime

import openpyxl
import pytest

import vaxpolicy as vp

DAYS, COUNTS = (12, 13, 14, 15), (1200, 34, 2500, 7)


def table(heading="Date,Tokyo", day="2021-06-{}", count="{}".format, delimiter=",", order=1):
    rows = [f"{day.format(d)}{delimiter}{count(c)}" for d, c in zip(DAYS, COUNTS)]
    return "\n".join([heading, *rows[::order]]) + "\n"


def counted(path, **options):
    return vp.stock(population=1e6, r0=2, cases=path, **{"column": "tokyo", "until": "2021-06-14", **options})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (table(), "utf-8-sig"),
        (table().replace("\n", "\r\n"), "utf-16"),
        (table(), "utf-16-le"),
        (table("日付,Tokyo", "2021年6月{}日"), "cp932"),
        (table("公表日,Tokyo", "令和3年6月{}日（月）"), "utf-8"),
        ("Fälle in Köln\n\n" + table("Tag;TOKYO", "{}.06.2021", lambda c: f"{c:,}".replace(",", "."), ";"), "cp1252"),
        (table("when;Tokyo", "{}/06/2021", "{},0".format, ";"), "utf-8"),
        (table("Date\tTokyo", "6/{}/2021", lambda c: f"{c:,}".replace(",", "\u202f"), "\t"), "utf-8"),
        (table(day="2021/6/{} 0:00", count='"{:,}"'.format, order=-1), "utf-8"),
        (table(day="{} Jun 2021"), "utf-8"),
        (table(day="202106{}"), "utf-8"),
        ("Report,\nUpdated,2021-07-01\n,\n" + table().replace("\n2021-06-13", "\n\n2021-06-13"), "utf-8"),
        ("sep=;\n" + table(" Date ; Tokyo ", delimiter=" ; "), "utf-8"),
    ],
)
def test_files_as_people_save_them(write, text, encoding):
    result = counted(write(text, "cases.csv", encoding))
    assert (result.cases, result.warnings) == (3734, [])


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Cases"], [], ["Tokyo", "Reported on"], *([c, datetime(2021, 6, d)] for d, c in zip(DAYS, COUNTS))]:
        book.active.append([None, *row])
    book.save(tmp_path / "cases.xlsx")
    assert counted(tmp_path / "cases.xlsx").cases == 3734


def test_a_japanese_heading_in_shift_jis(write):
    assert counted(write(table("日付,東京都"), "cases.csv", "cp932"), column="東京都").cases == 3734


@pytest.mark.parametrize(
    ("old", "new", "cases", "words"),
    [
        ("2021-06-13,34\n", "", 3700, "days are missing: 1"),
        (",1200", ",", 2534, "counts are blank: 1 in all, the first in row 2"),
        (",34", ",-34", 3666, "negative corrections"),
        (",7\n", ",7\nTotal,3741\nSource: a ministry\n", 3734, "left out rows 6, 7"),
    ],
)
def test_what_is_odd_gets_a_warning(write, old, new, cases, words):
    result = counted(write(table().replace(old, new), "cases.csv"))
    assert result.cases == cases
    assert words in result.warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Date,Tokyo\n01/06/2021,1\n02/06/2021,2\n", "row 2: the date '01/06/2021' is ambiguous"),
        (table() + "2021-06-13,5\n", "row 6: duplicate day: 2021-06-13 is also in row 3"),
        (table().replace(",34", ","), "row 3: the cell in column 'Tokyo' is empty"),
        (table().replace(",34", ",n/a"), "'n/a', not a number"),
        (table("Date,Osaka"), "no column 'tokyo'. The columns are: Date, Osaka"),
        (table().replace("06-13", "06-31"), "row 3: '2021-06-31' is not a date"),
        (table().replace("2021-06-13", ""), "row 3: the date is empty"),
        (table(count="{:,}".format), "more cells than the heading"),
        (table().replace(",34", ",3400000"), "more cases than people"),
        ("", "empty"),
    ],
)
def test_what_is_wrong_is_named(write, text, words):
    with pytest.raises(vp.InputError) as error:
        counted(write(text, "cases.csv"))
    assert words in str(error.value)


def test_the_order_of_a_date_can_be_given(write):
    path = write("Date,Tokyo\n01/06/2021,1\n01/07/2021,2\n", "cases.csv")
    assert [counted(path, date_order=order).cases for order in ("dmy", "mdy")] == [1, 3]


def test_cumulative_counts(write):
    text = "Date,{}\n2021-06-12,10\n2021-06-14,25\n2021-06-15,40\n"
    assert counted(write(text.format("Tokyo"), "cases.csv"), series="cumulative").cases == 25
    assert counted(write(text.format("Cumulative cases"), "cases.csv"), column=None).cases == 25
