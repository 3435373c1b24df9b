import csv
import json
import pickle
import shutil

import pytest

import vaxpolicy as vp
from paths import BIRTHS, ROOT, TIMING
from vaxpolicy.questions.wording import number, percent

HOSTILE = "</script><img src=x onerror=alert(1)> $\\frac{ & {{ 7 * 7 }}"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def opened(browser):
    """Opens a report, and afterwards holds it to no errors and no requests."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: trouble.append(message.text) if message.type in ("error", "warning") else None)
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on(
        "request",
        lambda r: None if r.url.startswith("data:") or r.url.endswith("report.html") else trouble.append(r.url),
    )

    def opened(folder):
        page.goto((folder / "report.html").as_uri())
        return page

    yield opened
    page.close()
    assert trouble == []


def test_the_slider_shows_what_the_engine_gives(opened, tmp_path):
    vp.compare("hpv").write(tmp_path)
    page = opened(tmp_path)

    def shown():
        return {name: page.inner_text(f"output[data-name={name}]") for name in ("cost", "nash", "social", "subsidy")}

    seen = [shown()]
    for key in ("ArrowRight", "Home", "End"):
        page.press("#cost", key)
        seen.append(shown())
    assert seen[0]["cost"] == "0.2"
    assert len({texts["cost"] for texts in seen}) == 4
    assert seen[-1]["social"] == "0%"
    for texts in seen:
        result = vp.compare("hpv", set={"cost_vaccine": float(texts["cost"])})
        assert texts["nash"] == percent(result.nash[0]["coverage"]["p"])
        assert (texts["social"], texts["subsidy"]) == (
            percent(result.social["coverage"]["p"]),
            number(result.subsidy["p"]),
        )
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_users_text_stays_text(opened, write, tmp_path):
    names = ["=1+1", "東京", HOSTILE]
    groups = (
        f"[groups]\nnames = {json.dumps(names)}\npopulation = [9, 9, 9]\ncontacts = [[2, 1, 1], [1, 2, 1], [1, 1, 2]]"
    )
    result = vp.stock(write(f'format = 1\ntitle = {json.dumps(HOSTILE)}\nmodel = "sir"\n{groups}'))
    result.write(tmp_path / "out")
    page = opened(tmp_path / "out")
    assert page.inner_text("h1") == page.title() == HOSTILE
    assert page.locator("img[src=x]").count() == 0
    assert "<img" not in result._repr_html_()
    saved = (tmp_path / "out" / "groups.csv").read_bytes()
    assert saved.startswith(b"\xef\xbb\xbf")
    assert [row[0] for row in csv.reader(saved.decode("utf-8-sig").splitlines())] == ["group", "'=1+1", "東京", HOSTILE]
    assert "IPAexGothic" in (tmp_path / "out" / "groups.svg").read_text("utf-8")


@pytest.mark.parametrize(
    "arguments",
    [
        ["list"],
        ["new", "hpv"],
        ["check", "hpv"],
        ["steady", "measles-waning", "--set", "p=0.5"],
        ["simulate", "sir", "--change", "10:R0=1"],
        ["simulate", "commuter-flu", "--population", 2000],
        ["stock", "--population", 1000, "--r0", 2],
        ["procure", ROOT / "tests" / "orders.toml"],
        ["allocate", "age-allocation"],
        ["schedule", TIMING],
        ["uncertainty", "hpv-uncertainty", "--draws", 256],
        ["evaluate", "programme-choice", "--draws", 64],
        ["fit", "outbreak-fit", "--draws", 50, "--steps", 100],
    ],
    ids=lambda arguments: arguments[0],
)
def test_every_verb_writes_a_report(command, tmp_path, arguments):
    outcome = command(*arguments, "--json", "--out", tmp_path)
    assert vp.load(tmp_path / "result.json").to_dict() == outcome.data
    assert f"vaxpolicy {arguments[0]}" in (tmp_path / "report.html").read_text("utf-8")
    assert {path.stem for path in tmp_path.glob("*.png")} == {path.stem for path in tmp_path.glob("*.svg")}


def test_only_our_own_unchanged_files_are_replaced(command, tmp_path):
    arguments = "stock", "--population", 1000, "--out", tmp_path, "--r0"
    (tmp_path / "notes.txt").write_text("mine")
    assert [command(*arguments, r0).status for r0 in (2, 4)] == [0, 0]
    (tmp_path / "stock.csv").write_text("edited")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = command(*arguments, 5)
    assert (outcome.status, "stock.csv" in outcome.err, "800 people" in outcome.out) == (2, True, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert vp.load(tmp_path / "result.json").people == 750


def test_results_show_in_a_notebook_and_pickle():
    result = vp.compare("hpv")
    assert "<table>" in result._repr_html_()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    assert pickle.loads(pickle.dumps(result)).to_frame("utilities").equals(result.to_frame("utilities"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_model_files_as_windows_saves_them(write, encoding):
    text = BIRTHS.read_text().replace("regime", 'title = "Röteln"\nregime').replace("\n", "\r\n")
    result = vp.steady(write(text, encoding=encoding))
    assert (result.title, result.r_effective) == ("Röteln", pytest.approx(5))
