"""Runs each page's examples in order: saves its files, runs its code, and looks for each line of output."""

import re
import shlex

import pytest

from paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(toml|python|console)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            (tmp_path / text.split("\n")[0].removeprefix("# ")).write_text(text, "utf-8")
        elif language == "python":
            exec(text, {})
        for example in text.split("$ vaxpolicy ")[1:]:
            arguments, *expected = example.strip().split("\n")
            outcome = command(*shlex.split(arguments))
            assert outcome.status == 0, outcome.err
            assert [line for line in expected if line not in outcome.out] == [], outcome.raw


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
