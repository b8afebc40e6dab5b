import json
import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from boxdro.cli import main

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=30, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=600)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `boxdro` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main(list(map(str, arguments)))
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def scipsdp():
    return os.environ.get("BOXDRO_SCIPSDP") or pytest.skip("needs SCIP-SDP: set BOXDRO_SCIPSDP to its program")
