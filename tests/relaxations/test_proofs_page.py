"""The manual's table of claims names a test for each."""

import re

from tests.support.problems import ROOT


def test_each_claim_names_a_test_that_exists():
    page = (ROOT / "docs" / "proofs.md").read_text(encoding="utf-8")
    section = page.split("## Claims")[1]
    table = section.split("\n\n")[1]
    rows = table.splitlines()[2:]
    names = [re.fullmatch(r".* \| `(test_\w+)` \|", row)[1] for row in rows]
    assert len(names) > 5

    test_files = (ROOT / "tests").rglob("test_*.py")
    tests = "".join(path.read_text(encoding="utf-8") for path in test_files)
    missing = [name for name in names if f"def {name}(" not in tests]
    assert missing == []
