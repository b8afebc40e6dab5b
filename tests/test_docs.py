"""Runs the examples of each page in order, in one folder, and follows its links.

A comment above a block saves it (`<!-- file: NAME -->`) or leaves it out (`<!-- not run: WHY -->`).
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import boxdro
from tests.support.problems import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (file|not run): (.*) -->\n)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)


def _text(page):
    return page.read_text(encoding="utf-8")


def _run(command, line):
    """Runs the boxdro commands of a line, and returns what they print."""
    outcomes = [command(*shlex.split(part)[1:]) for part in line.split(" && ") if re.match(r"\S*boxdro ", part)]
    assert all(outcome.code == 0 for outcome in outcomes), (line, outcomes)
    assert not any("ever asked" in outcome.out + outcome.err for outcome in outcomes), line
    return "".join(outcome.out for outcome in outcomes)


def _rounded(text):
    """The lines without the one on work, and with fewer digits than depend on the machine."""
    return [re.sub(r"(\.\d{5})\d+", r"\1", line) for line in text.splitlines() if not line.startswith("work ")]


@pytest.mark.filterwarnings("error:.*ever asked")
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(_text(page))], ids=lambda page: page.name)
def test_the_examples_run(page, command):
    shutil.copytree(EXAMPLES, "examples")
    namespace = {}
    printed = ""
    for mark, name, language, code in BLOCK.findall(_text(page)):
        if mark == "file":
            Path(name).write_text(code, encoding="utf-8")
        elif mark:
            continue
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            printed = "".join(_run(command, line) for line in code.splitlines())
        else:
            assert language == "text" and _rounded(code) == _rounded(printed)


def _anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", _text(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", _text(page))):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in _anchors(target)), (path, anchor)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    paths = re.findall(r"`((?:bnb|problems|relaxations|benchmarks|tests|docs|examples)/[\w/.-]*)`", _text(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_every_public_name_is_in_the_manual():
    manual = "".join(map(_text, PAGES))
    assert [name for name in boxdro.__all__ if not re.search(rf"[`.]{name}\b", manual)] == []
