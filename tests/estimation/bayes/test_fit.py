"""Bayesian fits: exact posteriors, recovery, what is stored, and every use of one."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

import cpc
from cpc.check import check
from cpc.estimation.bayes import diagnostics, posterior
from cpc.parallel import checkpoint
from cpc.progress import Progress
from tests.support import nested, plain, toy
from tests.support.markets import with_market
from tests.support.messages import mentions, refusal

BAYES, SHORT = "estimation.method=bayes", "estimation.max_iterations=115"

ALL_FIXED = ["utility=[price]", "fixed={price: -1}"]


@pytest.fixture(scope="module")
def fit(untouched):
    return cpc.estimate(untouched.spec(BAYES, "correlated=true"))


def small_survey(people=12, tasks=5):
    """Choices between nothing and one product with a level of x, from tastes with mean 1 and deviation 1."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=(people, tasks))
    chosen = x * rng.normal(1, 1, (people, 1)) > rng.logistic(size=x.shape)
    person, task = np.indices(x.shape).reshape(2, -1)
    rows = pl.DataFrame({"person": person, "occasion": task, "product": "it", "x": x.ravel(), "choice": chosen.ravel()})
    return x * (2 * chosen - 1), {"datasets": {"survey": {"layout": "long", "choices": rows, "outside": True}}}


@pytest.mark.parametrize("prior", [{"df": 4, "scale": 3}, None], ids=["given", "default"])
def test_the_draws_have_the_posterior_that_quadrature_gives(prior, monkeypatch):
    monkeypatch.setattr(diagnostics, "LEAST_ESS", 2_000)
    signed, spec = small_survey()
    fit = cpc.estimate(spec | {"utility": ["x"], "random": ["x"], "estimation": {"method": "bayes", "prior": prior}})
    mean, deviation = np.meshgrid(np.linspace(-8, 12, 81), np.linspace(0.05, 19.95, 200))
    nodes = np.linspace(-5, 5, 121)
    tastes = mean[..., None] + deviation[..., None] * nodes
    each = [np.exp(-np.logaddexp(0, -tastes[..., None] * own).sum(axis=-1)) * stats.norm.pdf(nodes) for own in signed]
    density = np.prod([own.sum(axis=-1) for own in each], axis=0)
    if prior:
        density *= stats.invgamma(2, scale=1.5).pdf(deviation**2) * deviation * stats.norm.pdf(mean, 0, 10 * deviation)
    else:
        unit = np.sqrt(2 / np.mean(signed**2))
        density *= stats.t(4).pdf(deviation / unit / 1.5) * stats.norm.pdf(mean, 0, 5 * unit)
    density /= density.sum()
    for name, values in (("x", mean), ("sd(x)", deviation)):
        found, expected = fit.summary.parameters[name], (density * values).sum()
        assert found.estimate == pytest.approx(expected, abs=3.5 * found.std_error / found.ess**0.5)
        assert found.std_error == pytest.approx(np.sqrt((density * (values - expected) ** 2).sum()), rel=0.12)
    own_means = [(density * (own * tastes).sum(axis=-1) / own.sum(axis=-1)).sum() for own in each]
    assert fit.people["x"].to_numpy() == pytest.approx(own_means, abs=0.13)


def test_it_recovers_the_truth_of_a_fused_model(fit):
    table = fit.parameters.filter(pl.col("name").is_in(toy.TRUTH))
    z = (table["estimate"] - table["name"].replace_strict(toy.TRUTH)) / table["std_error"]
    assert (fit.converged, table.height) == (True, len(toy.TRUTH))
    assert z.abs().max() < 3
    assert (table["rhat"].max() <= 1.01, table["ess"].min() >= 400) == (True, True)


@pytest.mark.parametrize("keys", [[], [nested.RULE, "fixed={large: 0.6}"]], ids=["logit", "nested"])
def test_with_fixed_tastes_and_much_data_it_agrees_with_maximum_likelihood(tmp_path, keys):
    project = toy.Project(tmp_path, toy.tables(people=240)).write()
    classical, drawn = (
        cpc.estimate(project.spec(*toy.FIXED_TASTES, *toy.ONLY_SHOP, *keys, *more)).parameters for more in ([], [BAYES])
    )
    assert ((drawn["estimate"] - classical["estimate"]) / classical["std_error"]).abs().max() < 0.4
    assert (drawn["std_error"] / classical["std_error"] - 1).abs().max() < 0.15


def test_the_run_folder_holds_the_draws_and_each_persons_part_worths(fit, tmp_path):
    fit.save(tmp_path)
    draws, stored = pl.read_parquet(tmp_path / "draws.parquet"), json.loads((tmp_path / "fit.json").read_text())
    assert draws.columns == ["chain", "draw", *fit.estimates]
    assert draws.mean().drop("chain", "draw").row(0, named=True) == pytest.approx(fit.estimates)
    assert stored["parameters"]["price"]["std_error"] == pytest.approx(draws["price"].std())
    assert [stored[name] for name in ("log_likelihood", "aic", "bic", "caic")] == [None] * 4
    assert mentions(stored["criteria_reason"], "held-out")
    people, centred = (pl.read_csv(tmp_path / f"{name}.csv") for name in ("people", "utilities"))
    assert centred.select(pl.sum_horizontal("^brand.*$")).to_numpy() == pytest.approx(0, abs=1e-12)
    assert (centred["inside"] + centred["brand[B]"]).to_list() == pytest.approx(
        (people["inside"] + people["brand[B]"]).to_list()
    )
    assert centred["root_likelihood"].mean() > centred["root_likelihood_by_chance"].mean()
    again = cpc.load_fit(tmp_path)
    assert (again.to_dict(), again.covariance, again.draws.equals(draws)) == (fit.to_dict(), fit.covariance, True)
    draws.with_columns(pl.col("price") + 1).write_parquet(tmp_path / "draws.parquet")
    assert mentions(cpc.optimize_price(cpc.load_fit(tmp_path)).warnings, "no intervals", "draws.parquet")
    assert mentions(cpc.compare({"a": cpc.load_fit(tmp_path), "b": fit}).warnings, "'a' has no standard errors")


def test_each_persons_fit_is_the_geometric_mean_probability_of_their_choices(untouched):
    fit = cpc.estimate(untouched.spec(BAYES, *toy.FIXED_TASTES, *toy.ONLY_SHOP))
    model = plain.Segmented(untouched.tables, fit.estimates)
    people = plain.by_person(plain.fitted(model.shop)).values()
    units = [sum(sum(occasion["units"].values()) for occasion in own) for own in people]
    fits = np.exp(np.array([model.log_likelihood("shop", own) for own in people]) / units)
    assert fit.utilities["root_likelihood"].to_numpy() == pytest.approx(fits, rel=0.03)


def test_intervals_of_forecasts_are_those_of_the_draws(untouched):
    fit = cpc.estimate(untouched.spec(BAYES, *toy.FIXED_TASTES, "covariates=null", "utility=[inside, price]"))
    shares = cpc.predict(
        fit, with_market(fit, [{"product": "X", "price": 1.3}], dataset="survey"), market="today"
    ).shares
    ends = np.quantile(1 / (1 + np.exp(-fit.draws["inside"] - 1.3 * fit.draws["price"])), [0.025, 0.975])
    assert shares.select("lower_95", "upper_95").row(0) == pytest.approx(ends, abs=0.1 * np.ptp(ends))


@pytest.mark.slow
def test_every_command_works_from_it(fit, mixed_fit, tmp_path, cli):
    fit.save("runs/bayes"), mixed_fit.save("runs/classical")
    found, classical = (cli("optimize-price", "--run", f"runs/{name}", "--json") for name in ("bayes", "classical"))
    assert found["profit_interval"] == pytest.approx(classical["profit_interval"], rel=0.1)
    for command in ("predict", "validate", "elasticities", "simulate"):
        assert cli(command, "--run", "runs/bayes", "--json")["trustworthy"]
    compared = cli("compare", "bayes", "classical", "--json")
    assert ([run["aic"] is None for run in compared["runs"]], compared["tests"]) == ([True, False], [])
    assert mentions(compared["notes"], "no maximum", "held-out")
    assert {cell["run"] for cell in compared["cells"] if cell["log_likelihood"]} == {"bayes", "classical"}
    assert mentions(cli("compare", "bayes", "classical").stdout, "Forecasts")
    assert {"people", "traces"} <= set(cli("report", "--run", "runs/bayes", "--json")["charts"])


def test_chains_that_have_not_converged_exit_with_3(project, cli):
    project.spec()
    shown = cli("estimate", "--set", BAYES, "--set", SHORT, code=3)
    assert mentions(shown.stdout, "NOT CONVERGED", "R-hat")
    assert mentions(shown.stderr, "did not converge in 115 iterations", "max_iterations")


def test_neither_threads_nor_a_stop_change_a_draw(untouched, tmp_path, monkeypatch):
    class Stopping(Progress):
        def status(self, text):
            if "iteration 140" in text:
                raise KeyboardInterrupt

    monkeypatch.setattr(posterior, "_MOST_PEOPLE", 25)
    monkeypatch.setattr(checkpoint, "SAVE_SECONDS", 0)
    spec, file = untouched.spec(BAYES, "correlated=true", "estimation.max_iterations=140"), tmp_path / "checkpoint"
    whole = cpc.estimate(spec, threads=2)
    with pytest.raises(KeyboardInterrupt):
        cpc.estimate(spec, threads=1, checkpoint=file, progress=Stopping())
    moves, move = [], cpc.estimation.bayes.sampler.hamiltonian_move
    monkeypatch.setattr(
        cpc.estimation.bayes.sampler, "hamiltonian_move", lambda *given: moves.append(1) or move(*given)
    )
    resumed = cpc.estimate(spec, threads=1, checkpoint=file, resume=True)
    assert (resumed.draws.equals(whole.draws), resumed.people.equals(whole.people), len(moves)) == (True, True, 25)


@pytest.mark.parametrize(
    ("keys", "parts"),
    [
        (["segments=2"], ["segments", "labels"]),
        (["random=null", "choice={probit: {attributes: [brand]}}"], ["probit"]),
        (["shifters=auto"], ["shifters", "auto"]),
        (["instruments={price: [cost]}"], ["instruments"]),
        (["estimation.cluster_by=week"], ["cluster_by"]),
        (["estimation.errors=bootstrap"], ["estimation.errors"]),
        (["estimation.weights=sampling"], ["sampling weights"]),
        (["datasets.shop.columns.weight=household"], ["weights", "weight: false"]),
        (["correlated=true", "fixed={'sd(price)': 1}"], ["fixed.sd(price)", "whole"]),
        ([*toy.ONLY_SHOP, "random=null", "covariates=null", "base=null", *ALL_FIXED], ["fixed", "nothing to draw"]),
        (["estimation.prior={df: 1, scale: 1}"], ["over 1", "Try 5"]),
        (["estimation={prior: {df: 5, scale: 1}, method: maximum_likelihood}"], ["estimation.prior", "method: bayes"]),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(untouched, keys, parts):
    assert mentions(refusal(lambda: check(untouched.spec(BAYES, *keys))), *parts)


def test_maximum_likelihood_points_here_when_correlations_outnumber_what_the_data_bear(untouched):
    keys = ["utility=[product, 'product:price', loyal]", *toy.ONLY_SHOP, "base=null", "covariates=null"]
    keys += ["random=all", "correlated=true"]
    assert mentions(check(untouched.spec(*keys)).warnings, "55 correlations from 45 people", "method: bayes")
    assert "correlations" not in str(check(untouched.spec(*keys, BAYES)).warnings)
    assert "correlations" not in str(check(untouched.spec("correlated=true")).warnings)
