"""Runs each page's examples in order: saves its files, runs its code, and looks for each line of output."""

import re
import shlex

import pytest

from paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(toml|csv|diff|python|console)\n(.*?)```", re.DOTALL)


def patch(file, lines):
    """Each line that is added goes after the last one that was kept or removed."""
    rows, at = file.read_text("utf-8").splitlines(), 0
    for mark, line in ((line[0], line[1:]) for line in lines):
        at = at if mark == "+" else rows.index(line)
        rows[at : at + (mark != "+")] = [] if mark == "-" else [line]
        at += mark != "-"
    file.write_text("\n".join(rows), "utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language in ("toml", "csv"):
            (tmp_path / text.split("\n")[0].removeprefix("# ")).write_text(text, "utf-8")
        elif language == "diff":
            name, *lines = text.splitlines()
            patch(tmp_path / name.removeprefix("# "), lines)
        elif language == "python":
            exec(text, {})
        for example in text.split("$ vaxpolicy ")[1:]:
            arguments, *expected = example.strip().split("\n")
            outcome = command(*shlex.split(arguments))
            assert outcome.status == 0, outcome.err
            assert [line for line in expected if line not in outcome.out] == [], outcome.raw


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], name


@pytest.mark.slow
def test_the_readme_shows_the_real_output_for_japan(command):
    (shown,) = re.findall(r"\$ vaxpolicy run hpv-japan --out japan\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)
    assert " ".join(shown.split()) in command("run", "hpv-japan").out
