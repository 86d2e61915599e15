import json

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

import cpc
from cpc.cli.app import app
from tests.support import toy
from tests.support.paths import ROOT

settings.register_profile(
    "quick", max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def project(tmp_path):
    return toy.Project(tmp_path, toy.tables()).write()


@pytest.fixture(scope="session")
def untouched(tmp_path_factory):
    """For tests that change no table."""
    return toy.Project(tmp_path_factory.mktemp("toy"), toy.tables()).write()


@pytest.fixture(scope="session")
def mixed_fit(untouched):
    return cpc.estimate(untouched.spec())


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "specs").is_dir():
        pytest.skip("the reference data are not beside this checkout")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in the test's folder, and check its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in arguments and code != 2 else result

    return run
