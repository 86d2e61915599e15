import json
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import cpc
from tests.support import toy
from tests.support.messages import mentions

pytestmark = pytest.mark.slow

FAST = ["--set", "random=null"]


@pytest.fixture
def fitted(project, cli):
    project.spec()
    cli("estimate", *FAST)
    return project


def stored(run="runs/config"):
    return {path.name: path.read_bytes() for path in Path(run).iterdir() if path.is_file()}


def test_the_main_job(project, cli):
    project.spec()
    assert mentions(cli("check").stdout, "dataset link", "common", "Ready to estimate 11")
    assert mentions(cli("estimate", "config.yaml").stdout, "sd(price)", "converged")
    predicted = cli("predict", "--holdout")
    assert mentions(predicted.stdout, "miss the actual ones", "holdout", "Predicted", "shares.csv")
    assert mentions(cli("predict", "--holdout", "--full").stdout, "holdout people", "Predicted")
    assert mentions(predicted.stderr, "latest run, runs/config", "Wrote predictions.csv")
    assert mentions(cli("validate").stdout, "Hit rate")
    assert mentions(cli("optimize-price", "--by", "zone").stdout, "north", "95% interval", "Gain over one price")
    assert mentions(cli("optimize-line", "--set", "line.attributes={large: {1: 0.1}}").stdout, "large=1")
    assert mentions(cli("elasticities").stdout, "Willingness to pay", "each column")
    cli("estimate", "--run", "runs/simple", *FAST)
    assert mentions(cli("compare", "simple", "runs/config").stdout, "likelihood ratio", "Hit rate")
    assert set(stored()) == {
        *("fit.json", "parameters.csv", "people.csv", "predictions.csv", "shares.csv", "validation.json"),
        *("prices.json", "prices.csv", "profit_curve.csv", "line.json", "line.csv", "elasticities.csv", "wtp.csv"),
        *("part_worths.csv", "importance.csv"),
    }


def test_json_and_csv_have_the_promised_fields(fitted, cli):
    fit = cli("estimate", "--run", "runs/config", "--json")
    assert fit.keys() >= {
        *("format", "converged", "log_likelihood", "simulation_error", "n_parameters", "n_people", "n_choices"),
        "scores",
        *("aic", "bic", "caic", "datasets", "parameters", "derived", "warnings"),
    }
    assert fit["parameters"]["price"].keys() >= {"estimate", "std_error", "boundary"}
    assert fit["datasets"]["shop"].keys() == {"log_likelihood", "n_people", "n_choices"}
    assert cli("validate", "--json")["cells"][0].keys() >= {
        *("dataset", "people", "period", "n_people", "n_choices", "log_likelihood", "log_likelihood_given_history"),
        *("n_tasks", "later_hit_rate"),
        *("u2", "hit_rate", "hit_probability", "rmse_person", "rmse_store", "rmse_share"),
    }
    shares, prices = cli("predict", "--json")["shares"], cli("optimize-price", "--json")
    assert (
        list(shares[0])
        == pl.read_csv("runs/config/shares.csv").columns
        == ["dataset", "people", "period", "product", "predicted", "actual", "predicted_units", "actual_units"]
    )
    assert (
        Path("runs/config/predictions.csv")
        .read_text()
        .startswith("dataset,people,period,person,occasion,product,probability,units\n")
    )
    assert prices.keys() >= {"profit", "profit_interval", "units", "optimality_gap", "prices", "warnings"}
    assert list(prices["prices"][0]) == pl.read_csv("runs/config/prices.csv").columns
    assert list(prices["prices"][0])[:4] == ["line", "group", "price", "binding"]
    assert json.loads(Path("runs/config/prices.json").read_text()) == prices


def test_at_stores_a_usable_fit_without_errors(project, cli):
    project.spec()
    Path("at.json").write_text(json.dumps(toy.TRUTH))
    fit = cli("estimate", "--at", "at.json", "--json")
    assert (fit["converged"], fit["parameters"]["price"]["estimate"], fit["parameters"]["price"]["std_error"]) == (
        None,
        -2,
        None,
    )
    assert cli("optimize-price", "--json")["profit_interval"] is None


def test_decisions_and_later_data_need_no_new_fit(fitted, cli):
    before = cli("optimize-price", "--json")
    Path("config.yaml").write_text(Path("config.yaml").read_text().replace("cost: 0.4", "cost: 0.6"))
    assert cli("optimize-price", "--json")["profit"] < before["profit"]

    newcomer = {"household": 0, "income": 1.0, "prior": None}
    fitted.write(
        households=pl.concat([fitted.tables["households"], pl.DataFrame([newcomer])], how="vertical_relaxed"),
        shelf=pl.concat(
            [fitted.tables["shelf"], fitted.tables["shelf"].filter(week=12).with_columns(pl.col("week") + 1)]
        ),
        purchases=pl.concat(
            [
                fitted.tables["purchases"],
                pl.DataFrame([{"household": 0, "trip": 1, "week": 13, "store": 1, "product": "C1", "units": 2}]),
            ]
        ),
    )
    cell = cli("validate", "--json", "--set", "datasets.shop.periods.next=[13, 13]")["cells"][-1]
    assert (cell["period"], cell["n_choices"]) == ("next", 2)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("utility=[inside, brand, price]", "model has changed since the fit (`utility`)"),
        ("fixed.large=0", "`fixed`"),
        ("datasets.shop.periods.estimation=[3, 8]", "estimation sample of 'shop'"),
        ("datasets.shop.holdout=household > 50", "changed since the fit"),
        ("datasets.shop.variables.loyal={last: large}", "other values of loyal"),
    ],
)
def test_a_changed_spec_makes_the_fit_stale(fitted, cli, change, expected):
    assert mentions(cli("predict", "--set", change, code=2).stderr, "stale", expected, "cpc estimate")


@pytest.mark.parametrize(("table", "column"), [("shelf", "price"), ("households", "income")])
def test_changed_data_make_the_fit_stale(fitted, cli, table, column):
    fitted.edit(table, 12, **{column: fitted.tables[table][column][10] + 0.01})
    assert mentions(cli("optimize-price", code=2).stderr, "stale")


def test_a_spec_named_without_its_overrides_is_another_model(fitted, cli):
    assert mentions(cli("predict", "config.yaml", code=2).stderr, "`random`")
    assert cli("predict", "config.yaml", *FAST, "--json")["trustworthy"]


def test_a_project_can_move_and_a_run_can_outlive_its_spec(fitted, cli, tmp_path_factory):
    before, elsewhere = cli("optimize-price", "--json"), tmp_path_factory.mktemp("moved") / "project"
    shutil.copytree(fitted.folder, elsewhere)
    Path("config.yaml").unlink()
    assert cli("optimize-price", "--json") == before
    Path("shelf.csv").unlink()
    assert cli("optimize-price", "--run", elsewhere / "runs" / "config", "--json") == before


def test_a_fit_that_does_not_converge_is_written_and_marked(project, cli):
    project.spec()
    assert cli("estimate", "--set", "estimation.max_iterations=1", "--json", code=3)["converged"] is False
    assert cli("predict", "--json", code=3)["trustworthy"] is False


def test_an_earlier_fit_survives_any_failure(fitted, cli, monkeypatch):
    before = stored()
    cli("estimate", "--set", "utility=[nothing]", code=2)
    assert mentions(
        cli("estimate", "--set", "estimation.max_iterations=1", code=3).stderr, "earlier fit", "unconverged"
    )
    assert cpc.load_fit("runs/config/unconverged").converged is False
    for failure, code in ((OSError(28, "No space left on device"), 2), (KeyboardInterrupt(), 130)):
        calls = []

        def fail_on_the_last_file(_, failure=failure, calls=calls):
            calls.append(1)
            if len(calls) == 3:
                raise failure

        monkeypatch.setattr("cpc.io.atomic_write.os.fsync", fail_on_the_last_file)
        cli("estimate", code=code)
    assert stored() == before


def test_limits_in_conflict_exit_with_3(fitted, cli):
    assert mentions(
        cli("optimize-price", "--set", "pricing.below={products: brand = 'A', by: 5}", code=3).stderr, "cannot all hold"
    )
    assert json.loads(Path("runs/config/prices.json").read_text())["trustworthy"] is False


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["estimate"], "Cannot read the spec config.yaml"),
        (["predict"], "no fit under runs/"),
        (["predict", "--run", "nowhere"], "no fit in nowhere"),
        (["init", ".", "--example", "lunch"], "Did you mean 'launch'?"),
        (["predict", "--tastes", "best"], "population"),
    ],
)
def test_usage_mistakes_exit_with_2(cli, arguments, expected):
    result = cli(*arguments, code=2)
    assert mentions(result.stderr, expected)
    assert result.stdout == ""


@pytest.mark.parametrize(
    ("content", "expected"), [("{", "damaged"), ('{"format": 1}', "damaged"), ('{"format": 99}', "newer cpc")]
)
def test_a_fit_that_cannot_be_read(fitted, cli, content, expected):
    Path("runs/config/fit.json").write_text(content)
    assert mentions(cli("predict", code=2).stderr, expected)


def test_markup_in_a_name_stays_text(project, cli):
    project.write(
        **{n: project.tables[n].with_columns(pl.col("brand").replace("C", "/bold")) for n in ("products", "survey")}
    ).spec()
    assert mentions(cli("estimate", *FAST).stdout, "brand[/bold]")


def test_help_loads_no_numerical_library():
    trace = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "cpc", "--help"], capture_output=True, text=True, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in trace.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "polars", "pydantic"}


def test_only_the_first_run_compiles_and_says_so(project, monkeypatch):
    project.spec()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(project.folder / "cache"))
    command = [sys.executable, "-m", "cpc", "estimate", *FAST, "--json"]
    first, second = (
        subprocess.run(command, cwd=project.folder, capture_output=True, text=True, check=True) for _ in range(2)
    )
    assert ("Compiling" in first.stderr, "Compiling" in second.stderr) == (True, False)
    assert json.loads(first.stdout) == json.loads(second.stdout)
    assert "\x1b" not in first.stderr
