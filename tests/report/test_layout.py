import io
import math
import re

import numpy as np
import openpyxl
import pytest

import vaxpolicy as vp
from vaxpolicy.questions.answer import Answer, Table, Topic
from vaxpolicy.questions.wording import percent
from vaxpolicy.report.files import exhibit_files
from vaxpolicy.report.outline import outline
from vaxpolicy.report.text import cells, table_text

STOCK = {"verb": "stock", "population": 1000, "show": True}
STUDY = {
    "format": 1,
    "title": "Seven stocks",
    "runs": [STOCK | {"name": f"r{r0}", "label": f"What if R0 is {r0}?", "r0": r0} for r0 in range(2, 9)],
}


def book_of(*tables):
    content = exhibit_files(Answer("=title", ["A line."], {}), tables)["results.xlsx"]
    return openpyxl.load_workbook(io.BytesIO(content))


def test_a_run_has_a_short_lead_then_a_section_for_each_question():
    result = vp.run(STUDY)
    _, lead, contents, *rest = str(result).split("\n\n")
    assert lead.splitlines()[0] == "What if R0 is 2? Stock 500 doses for herd immunity."
    assert len(set(lead.splitlines())) == 5
    headings = [line.strip() for line in contents.splitlines()[1:]]
    assert len(headings) == 7
    assert [block.splitlines()[0] for block in rest if "\n---" in block] == [*headings, "Checks"]


def test_the_page_keeps_each_exhibit_in_its_section(tmp_path):
    vp.run(STUDY | {"runs": STUDY["runs"][:2]}).write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    first, second = re.findall(r"<section.*?</section>", page, re.DOTALL)
    assert ("<td>500</td>" in first, "<td>500</td>" in second, "<td>667</td>" in second) == (True, False, True)
    assert "<img" in first and "<img" in second
    assert re.findall(r'href="#([^"]+)"', page)[-1] == re.findall(r'<h2 id="([^"]+)"', page)[-1] == "checks"
    sheets = openpyxl.load_workbook(tmp_path / "results.xlsx").sheetnames
    assert set(sheets[1:]) == {path.stem for path in tmp_path.glob("*.csv")}


def test_the_lead_puts_decisions_first_and_warnings_name_their_sections():
    topics = [Topic("", ["s"], [f"{n} first", f"{n} second"], ["w"] * (n == 2), rank=-n) for n in range(4)]
    found = outline(Answer("", [], {}, warnings=["w"], topics=topics))
    assert [line for line, _ in found.lead] == ["0 first", "1 first", "2 first", "3 first", "3 second"]
    assert found.warnings == [("w", [3])]


def test_large_estimates_are_in_words_and_counts_are_exact():
    table = Table("", "", {"cost": [1_234_567_890.5, 1e-9, 12.5], "doses": [123_456_789.0, 0.0, 1.0]})
    assert cells(table, "cost") == ["1.235 billion", "0", "12.5"]
    assert cells(table, "doses")[0] == "123,456,789"


def test_the_workbook_keeps_text_as_text_and_numbers_whole():
    columns = {
        "=group": ["5-9", "=1+1", "a\x07b", "#N/A"],
        "share": np.array([1 / 3, np.nan, 0.5, 1]),
        "cost": [1234567.891, math.inf, -math.inf, None],
    }
    sheet = book_of(Table("groups", "", columns, percent=["share"]))["groups"]
    assert [(c.value, c.data_type) for c in sheet["A"]] == [(t, "s") for t in ("=group", "5-9", "=1+1", "a b", "#N/A")]
    assert [c.value for c in sheet["B"][1:]] == [pytest.approx(1 / 3, rel=1e-15), None, 0.5, 1]
    assert [c.value for c in sheet["C"][1:]] == [1234567.891, "infinite", "minus infinite", None]
    assert (sheet["B2"].number_format, sheet["C2"].number_format, sheet.freeze_panes) == ("0.0%", "#,##0", "A2")


def test_sheet_names_are_valid_and_unique():
    names = ["a/b:[c]?", "contents", "history", "x" * 40 + "1", "X" * 40 + "2"]
    found = book_of(*(Table(name, "", {"n": [1]}) for name in names)).sheetnames
    assert found == ["Contents", "a-b-c", "contents-2", "history-2", "x" * 31, "X" * 29 + "-2"]


def test_a_long_table_says_that_its_sheet_is_incomplete():
    book = book_of(Table("draws", "", {"a": np.arange(60_000), "b": np.arange(60_000)}))
    note = "Incomplete: only the first 5,000 of 60,000 rows. draws.csv has them all."
    assert book["draws"]["C1"].value == book["draws"]["A5002"].value == list(book["Contents"].values)[-1][2] == note


@pytest.mark.parametrize("lock", ["~$results.xlsx", ".~lock.results.xlsx#", None])
def test_an_open_or_read_only_workbook_is_left_alone(command, tmp_path, lock):
    assert command("check", "hpv", "--out", tmp_path).status == 0
    (tmp_path / lock).touch() if lock else (tmp_path / "results.xlsx").chmod(0o444)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = command("check", "sir", "--out", tmp_path)
    assert (outcome.status, "results.xlsx: this is open" in outcome.err) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_rare_infection_does_not_read_as_none():
    result = vp.steady("measles-waning", set={"p": 0.5})
    state = next(state for state in result.states if state["endemic"])["compartments"]
    assert f"{percent(state['I1'] + state['I2'])} infected" in str(result)


def test_a_very_wide_table_goes_on_below():
    lines = table_text(Table("", "", {"name": ["a"], **{f"column_{n:04}": [n] for n in range(14)}})).splitlines()
    assert max(map(len, lines)) <= 100
    assert [word for line in lines if line.startswith("a ") for word in line.split()[1:]] == [str(n) for n in range(14)]
