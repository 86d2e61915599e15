"""What the terminal leads with, what it leaves to the files, and what the shell completes."""

import re
import shlex

import pytest
from typer.testing import CliRunner

from cpc.cli.app import app
from cpc.cli.completion import EXAMPLE_NAMES
from cpc.examples.example import EXAMPLES
from tests.support.messages import mentions

SIMPLE = ("--set", "random=null")


def headline(result):
    return " ".join(re.split(r"\n(?:Next: |Read the |\n)", result.stdout)[0].split())


def steps(result):
    return [shlex.split(line, comments=True) for line in re.findall(r"^(?:Next:| {5}) cpc (.*)", result.stdout, re.M)]


@pytest.mark.slow
def test_the_answer_comes_first_and_the_next_steps_use_the_same_run(project, cli):
    project.spec()
    [estimate] = steps(cli("check", "config.yaml", "--run", "my run", *SIMPLE))
    fitted = cli(*estimate)
    assert headline(fitted).startswith("The fit converged")
    assert steps(fitted)[0] == ["validate", "--holdout", "--run", "my run"]
    assert "beats a naive one" in headline(cli(*steps(fitted)[0]))

    pricing = ("optimize-price", "--run", "my run", "--set", "pricing.cost=0.31")
    shown, found = cli(*pricing), cli(*pricing, "--json")
    assert f"{(found['within_seen'] or found)['prices'][0]['price']:.2f} for" in headline(shown)
    assert steps(shown) == [["report", *pricing[1:]]]
    assert mentions(shown.stdout, "profit_curve.csv", "--full")
    assert "###" not in shown.stdout
    assert mentions(cli(*pricing, "--full").stdout, "Profit at one price for all stores", "###")
    assert cli(*pricing, "--full", "--json") == found


@pytest.mark.slow
def test_a_market_has_no_stores_and_no_chain(cli):
    cli("init", "--example", "conjoint", "--size", 0.1)
    cli("estimate", "--set", "segments=null")
    shown = cli("optimize-price", "--full").stdout
    assert "Profit at each price: go" in shown
    assert not re.search("stores|chain", shown)


def completed(line):
    words = {"_CPC_COMPLETE": "complete_bash", "COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    return CliRunner().invoke(app, env=words, prog_name="cpc").stdout.split()


def test_the_shell_completes_commands_options_and_the_specs_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert completed("cpc optimize-") == ["optimize-price", "optimize-line"]
    assert completed("cpc predict --sce") == ["--scenario"]
    assert completed("cpc init --example c") == ["conjoint"]
    assert completed("cpc predict --scenario ") == []
    (tmp_path / "config.yaml").write_text("scenarios: {cut: {}, launch: {}}\nmarkets: 3")
    (tmp_path / "other.yaml").write_text("markets: {today: {}}")
    assert completed("cpc predict --scenario ") == ["cut", "launch"]
    assert completed("cpc what-if --market ") == []
    assert completed("cpc what-if other.yaml --market t") == ["today"]


def test_the_help_names_every_example():
    assert sorted(EXAMPLE_NAMES) == sorted(EXAMPLES)
