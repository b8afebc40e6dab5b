"""The manual's table of claims names a test for each."""

import re

from tests.support.problems import ROOT


def test_each_claim_names_a_test_that_exists():
    table = (ROOT / "docs" / "proofs.md").read_text(encoding="utf-8").split("## Claims")[1].split("\n\n")[1]
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    names = [re.fullmatch(r".* \| `(test_\w+)` \|", row)[1] for row in table.splitlines()[2:]]
    assert len(names) > 5 and [name for name in names if f"def {name}(" not in tests] == []
