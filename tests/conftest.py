import gc
import os

import pytest
from hypothesis import HealthCheck, settings

import cpc
from tests.support import commands, toy
from tests.support.paths import ROOT

settings.register_profile(
    "quick", max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # Otherwise every full collection walks through all that Numba, Polars and SciPy imported.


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
    """The published data. Only a checkout without the folder skips: a file that it lacks fails the test."""
    folder = ROOT.parent / "shared"
    if not os.path.lexists(folder):
        pytest.skip("the reference data are not beside this checkout")
    if missing := [name for name in ("data", "specs") if not (folder / name).is_dir()]:
        pytest.fail(f"the reference data in {folder} are incomplete: there is no folder {' or '.join(missing)}")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in the test's folder, and check its exit code."""
    monkeypatch.chdir(tmp_path)
    return commands.run
