from pathlib import Path

import pytest

import cpc
from cpc.check import check
from cpc.examples.example import example_files
from cpc.examples.launch import simulate_launch
from tests.support.messages import mentions
from tests.support.paths import ROOT

pytestmark = pytest.mark.slow

SAMPLE = ROOT / "data" / "sample"


def test_the_committed_sample_is_the_generators_and_small():
    files = example_files("launch", seed=1, size=1)
    assert (ROOT / "configs" / "launch.yaml").read_text() == files.pop("config.yaml").replace(
        " data/", " ../data/sample/"
    )
    stale = [name for name, text in files.items() if (SAMPLE / Path(name).name).read_text() != text]
    assert not stale, "run `make sample`"
    assert sum(path.stat().st_size for path in SAMPLE.iterdir()) < 3_000_000


def test_size_multiplies_people_and_stores():
    tables = simulate_launch(seed=2, size=0.5)
    assert [tables[name].height for name in ("respondents", "households", "stores")] == [250, 600, 12]


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_every_config_is_ready_to_estimate(config):
    # Each coefficient has a mean and a deviation. Slopes on covariates, shifts and scales follow.
    expected = {
        "bench": 19 * 2 + 38 + 1,
        "launch": 19 * 2 + 95 + 4 + 1,
        "launch_bias": 19 * 2 + 95 + 8 + 2,
        "market_only": 10 * 2 + 50,
        "survey_only": 18 * 2 + 90,
    }
    assert len(check(cpc.load_spec(config)).parameters) == expected[config.stem]


def test_init_makes_a_project_and_replaces_nothing(cli):
    cli("init", ".", "--size", "0.2")
    assert cli("check", "--json")["cells"][0]["n_people"] == 100
    cli("init", ".", "--size", "0.2")
    Path("config.yaml").write_text("mine")
    assert mentions(cli("init", ".", "--size", "0.2", code=2).stderr, "would replace config.yaml")
    assert Path("config.yaml").read_text() == "mine"
