"""Picking a sheet and rows, asking when in doubt, and the forms of file that every reader shares."""

import gzip
import html
import io
import re
import shlex
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

import vaxpolicy as vp
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.city import read_city
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.tables import sheets
from vaxpolicy.tables.files import delimited
from vaxpolicy.tables.log import listening
from vaxpolicy.tables.selection import Selection
from vaxpolicy.tables.sheets import keep_rows, read_grid
from vaxpolicy.tables.text import decode

PLACES = "place,year,n\nNew Town,2020.0,1\nNew Town,2021,2\nOld Town,2020,4\nHill,2020,8\n"


def kept(path, **where):
    selection = Selection(path, where=where)
    grid = read_grid(selection)
    return keep_rows(grid.take(range(1, len(grid.rows))), grid.rows[0], selection)


def stock(cases, **options):
    return vp.stock(population=1e5, r0=2, cases=cases, **options)


@pytest.fixture
def workbook(tmp_path):
    def workbook(**tables):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in tables.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def series(*counts):
    return [["date", "cases"], *([datetime(2024, 3, day), count] for day, count in enumerate(counts, 1))]


def test_rows_are_compared_as_a_reader_would(write):
    path = write(PLACES, "t.csv")
    assert kept(path, PLACE=("newtown",), Year=("2020",)).column(2) == ["1"]
    assert kept(path, place=("Hill", "old town")).column(2) == ["4", "8"]


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ({"place": ("Dale",)}, 'Choose from: New Town, Old Town, Hill. For example: --where "place=New Town"'),
        ({"place": ("Hill",), "year": ("2021",)}, "no row where place is Hill has '2021' in column 'year'"),
        ({"town": ("Hill",)}, "no column 'town'. The columns are: place, year, n"),
    ],
)
def test_an_unknown_column_or_value_lists_the_choices(write, where, words):
    with pytest.raises(vp.InputError, match=re.escape(words)):
        kept(write(PLACES, "t.csv"), **where)


def test_a_long_file_gives_the_same_rows_and_choices_without_holding_the_rest(write, monkeypatch):
    path = write("place,year,n\n" + "".join(f"p{n // 100},{2020 + n % 2},{n}\n" for n in range(2000)), "t.csv")
    where = {"place": ("P17", "p1"), "year": ("2021",)}
    whole = kept(path, **where)
    monkeypatch.setattr(delimited, "LONG_FILE", 1000)
    assert kept(path, **where) == whole
    assert whole.part == ("100 of 2,000 rows, where place is P17 or p1 and year is 2021",)
    assert len(read_grid(Selection(path, where=where)).rows) < 400
    with pytest.raises(vp.InputError, match="p18, p19"):
        kept(path, place=("q",))


@pytest.mark.parametrize(
    "odd", ['"Korea, South",2020,1', "", "A note", '"p1\np17",2021,5', 'x, "a, b",3', '" p17 ","2021.0",7', "# a, b, c"]
)
def test_an_odd_line_far_down_a_long_file(write, monkeypatch, odd):
    rows = [f"p{n % 20},{2020 + n % 3},{n}" for n in range(900)]
    path = write("\n".join(["place,year,n", *rows[:700], odd, *rows[700:], "", "Source: made up"]), "t.csv")
    whole = kept(path, year=("2021",), place=("p17",))
    monkeypatch.setattr(delimited, "LONG_FILE", 100)
    sieved = kept(path, year=("2021",), place=("p17",))
    assert (sieved.rows, sieved.lines) == (whole.rows, whole.lines)


@pytest.mark.parametrize(
    ("module", "limit", "words"),
    [(delimited, "MAX_ROWS", "it has 5 rows"), (delimited, "MAX_CELLS", "4 cells"), (sheets, "MAX_BYTES", "larger")],
)
def test_a_file_past_a_limit_is_refused(write, monkeypatch, module, limit, words):
    monkeypatch.setattr(module, limit, 4)
    with pytest.raises(vp.InputError, match=words):
        read_grid(write(PLACES, "t.csv"))


def test_several_sheets_with_tables_ask(workbook):
    path = workbook(Notes=[["Counts by day"], ["Version", 2]], North=series(3, 1, 4, 1, 5, 9, 2), South=series(20))
    with pytest.raises(vp.InputError, match=re.escape("Choose from: North, South. For example: --sheet North")):
        stock(path)
    result = stock(path, sheet="north")
    assert (result.cases, result.warnings) == (25, [])
    assert "sheet 'North'" in result.read[0]
    assert " ".join(result.read[0].split()) in " ".join(str(result).split())
    with pytest.raises(vp.InputError, match=re.escape("no sheet 'East'. Choose from: Notes, North, South")):
        stock(path, sheet="East")


def test_notes_and_copies_are_no_rivals(workbook):
    notes = [["Some", "words", "of", "explanation"]] * 9
    assert stock(workbook(Notes=notes, Data=series(3, 1, 4), Copy=series(3, 1, 4))).cases == 8


def test_a_study_is_asked_in_its_own_words(workbook, write):
    workbook(A=[[6, 2], [2, 3]], B=[[1, 4], [4, 1]])
    study = 'format = 1\nmodel = "sir"\n[groups]\npopulation = [500, 500]\ncontacts = {}\n'
    with pytest.raises(vp.InputError) as error:
        vp.check(write(study.format('"book.xlsx"')))
    offered = str(error.value).partition("For example: contacts = ")[2]
    assert offered == '{ file = "book.xlsx", sheet = "A" }'
    groups = open_study(write(study.format(offered.replace('"A"', '"B"')))).scenario.groups
    assert groups.contacts.tolist() == [5, 5]


def test_a_text_file_has_no_sheets(write):
    with pytest.raises(vp.InputError, match="not a workbook"):
        stock(write("date,cases\n2024-03-01,1\n", "t.csv"), sheet="A")


def test_a_part_needs_its_file(write):
    with pytest.raises(vp.InputError, match="'file' is missing"):
        vp.check(write('format = 1\nmodel = "sir"\n[uncertainty]\ntable = { sheet = "A" }\n'))


def test_a_compressed_file_is_named_as_such(write):
    with pytest.raises(vp.InputError, match="Unpack it"):
        stock(write(gzip.compress(b"date,cases\n2024-03-01,1\n"), "t.csv.gz"))


def with_saved_values(path, value):
    saved = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>%d</v>" % value, old.read(name)))
    path.write_bytes(saved.getvalue())
    return path


def test_formulas_need_saved_values(workbook):
    rows = [["date", "local", "cases"], *([datetime(2024, 3, day), 2, "=3+4"] for day in (1, 2, 3))]
    for path in (lambda: workbook(A=rows), lambda: with_saved_values(workbook(A=rows), 0)):
        with pytest.raises(vp.InputError, match=re.escape("cell C2 of sheet 'A' has no saved value. Open")):
            stock(path())
    assert stock(with_saved_values(workbook(A=rows), 7), column="cases").cases == 21
    assert stock(workbook(A=rows), column="local").cases == 6
    assert stock(workbook(A=[*series(3, 1, 4), ["Total", "=SUM(B2:B4)"]])).cases == 8


@pytest.mark.parametrize(
    "text",
    [
        '"day" "ill"\n"1" 2024-03-01 30\n"2" 2024-03-02 11\n"3" 2024-03-03 40\n',
        '"day","ill"\n"7",2024-03-01,30\n"9",2024-03-02,11\n"2",2024-03-03,40\n',
        "day\till\n4\t2024-03-01\t30\n5\t2024-03-02\t11\n6\t2024-03-03\t40\n",
        "day,ill\n2024-03-01,30,\n2024-03-02,11,\n2024-03-03,40,\n",
    ],
)
def test_a_header_one_cell_short(write, text):
    assert stock(write(text, "t.txt")).cases == 81


def test_a_split_number_is_not_taken_for_row_names(write):
    assert read_grid(write("age,people\n1,2,300\n2,4,100\n", "t.csv")).rows[0] == ["age", "people", ""]


@pytest.mark.parametrize(
    ("text", "encoding", "warns"),
    [
        ("Весенняя вакцинация", "cp1251", True),
        ("Łódź, województwo śląskie", "cp1250", True),
        ("Ημερομηνία,κρούσματα", "cp1253", True),
        ("日期,新增确诊病例", "gbk", True),
        ("날짜,확진자 수", "cp949", True),
        ("Curaçao,São Tomé,Türkiye,Åland", "cp1252", True),
        ("Größe 0–4", "cp1252", False),
        ("年齢,人口", "cp932", False),
    ],
)
def test_code_pages(text, encoding, warns):
    with listening() as log:
        assert decode(text.encode(encoding), "f") == text
    assert len(log.doubts) == warns


def test_a_study_in_a_code_page(write):
    result = vp.check(write('format = 1\ntitle = "Весенняя вакцинация"\nmodel = "sir"\n', encoding="cp1251"))
    assert result.title == "Весенняя вакцинация"
    assert ["Windows-1251" in warning for warning in result.warnings] == [True]


def test_a_part_of_a_dataframe_is_reported_saved_and_repeated(command, tmp_path):
    frame = pd.DataFrame({"date": ["2024-03-01", "2024-03-02"] * 3, "place": list("aabbcc"), "n": [1, 2, 4, 8, 16, 32]})
    part = {"file": frame, "where": {"place": ["a", "c"]}}
    for result in (stock(part), vp.stock({"stock": {"population": 1e5, "r0": 2, "cases": part}})):
        assert result.cases == 51
        result.write(tmp_path / "out")
        page = html.unescape((tmp_path / "out" / "report.html").read_text("utf-8"))
        assert result.read[0] in page
        assert vp.load(tmp_path / "out" / "result.json").read == result.read
        repeat = re.search(r"vaxpolicy (stock [^<\n]*)", page)[1]
        assert command(*shlex.split(repeat), "--json").data["cases"] == 51


def test_flags_go_over_the_part_that_a_study_names(write):
    rows = "".join(f"2024-03-0{day},{place},{day * n}\n" for place, n in (("a", 1), ("b", 10)) for day in (1, 2))
    write("date,place,n\n" + rows, "t.csv")
    study = write('format = 1\n[stock]\npopulation = 1e5\nr0 = 2\ncases = { file = "t.csv", where.place = "a" }\n')
    assert (vp.stock(study).cases, vp.stock(study, where={"Place": "b"}).cases) == (3, 30)


def test_part_of_a_table_of_trips(write):
    heading = "day,origin_lat,origin_lon,dest_lat,dest_lon,rail,road\n"
    rows = "Mon,35,139,35.1,139,30,1\nMon,35.1,139,35,139,10,1\nSun,35,139,35.1,139,5,1\n"
    part = {"file": write(heading + rows, "od.csv"), "column": "rail"}
    with listening() as log:
        monday = read_city(Section({"od": part | {"where": {"day": "Mon"}}}), None)
    assert monday.flows[1].tolist() == [0.75, 0.25]
    assert log.read[0].endswith("2 of 3 rows, where day is Mon; column 'rail'; 2 flows; 40 trips in all.")
    assert monday != read_city(Section({"od": part}), None)
