import numpy as np
import polars as pl
import pytest

import cpc
from cpc.check import check
from tests.support import plain, toy
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow


def errors_of(fit):
    return fit.parameters["std_error"].to_numpy()


def z_scores(fit, truth):
    return np.array([(p.estimate - truth[name]) / p.std_error for name, p in fit.summary.parameters.items()])


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    return toy.Project(tmp_path_factory.mktemp("large"), toy.tables(people=600)).write()


def test_random_tastes_are_recovered(large):
    fit = cpc.estimate(large.spec("correlated=true"))
    assert fit.converged
    assert np.abs(z_scores(fit, toy.TRUTH | {"corr(brand[B], price)": 0.0})).max() < 3
    assert errors_of(fit).max() < 0.2


def test_fixed_tastes_are_recovered(tmp_path):
    fit = cpc.estimate(toy.Project(tmp_path, toy.tables(people=300, spread=0.0)).write().spec(*toy.FIXED_TASTES))
    assert np.abs(z_scores(fit, toy.TRUTH)).max() < 3


def test_correlated_lognormal_tastes_are_recovered(project):
    rng, shape = np.random.default_rng(0), (500, 12, 3)
    u = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], shape[0])[:, :, None, None]
    price, quality = rng.uniform(0, 2, shape), rng.integers(0, 2, shape)
    utility = -np.exp(0.4 + 0.6 * u[:, 0]) * price + (1 + 1.2 * u[:, 1]) * quality + rng.gumbel(size=shape)
    ids = dict(zip(("person", "occasion", "product"), np.indices(shape), strict=True))
    columns = ids | {"price": price, "quality": quality, "choice": utility == utility.max(axis=2, keepdims=True)}
    project.write(long=pl.DataFrame({name: values.ravel() for name, values in columns.items()}))
    model = {
        "utility": ["price", "quality"],
        "random": {"price": "negative_lognormal", "quality": "normal"},
        "correlated": True,
    }
    fit = cpc.estimate(project.spec(document={"datasets": {"d": {"layout": "long", "choices": "long.csv"}}} | model))
    truth = {"price": 0.4, "quality": 1.0, "sd(price)": 0.6, "sd(quality)": 1.2, "corr(price, quality)": 0.5}
    assert np.abs(z_scores(fit, truth)).max() < 3

    coefficients = -np.exp(fit.estimates["price"] + fit.estimates["sd(price)"] * rng.normal(size=10**6))
    derived = [quantity.estimate for quantity in fit.summary.derived.values()]
    assert derived == pytest.approx([coefficients.mean(), np.median(coefficients), coefficients.std()], rel=0.01)
    median = fit.summary.derived["median(price)"]
    assert median.std_error == pytest.approx(-median.estimate * fit.summary.parameters["price"].std_error)


def test_the_fit_is_a_maximum_of_the_plain_likelihood(untouched, mixed_fit):
    def value(change):
        return plain.Model(untouched.tables, mixed_fit.estimates | change).total()

    top, information = value({}), np.linalg.inv(mixed_fit.covariance.array)
    assert mixed_fit.log_likelihood == pytest.approx(top, abs=0.05)
    for name in ("price", "sd(brand[B])", "scale(shop)"):
        index = mixed_fit.covariance.names.index(name)
        step = 0.2 / np.sqrt(information[index, index])
        up, down = (value({name: mixed_fit.estimates[name] + sign * step}) for sign in (1, -1))
        assert abs(up - down) / 0.4 < 0.03
        assert (2 * top - up - down) / 0.2**2 == pytest.approx(1, abs=0.03)


def test_counts_and_criteria(untouched, mixed_fit):
    summary, shop = mixed_fit.summary, plain.fitted(plain.shop_occasions(untouched.tables))
    choices = 60 * 8 + sum(sum(occasion["units"].values()) for occasion in shop)
    assert (summary.n_people, summary.n_choices, summary.n_parameters) == (60 + len(plain.by_person(shop)), choices, 11)
    bic = -2 * summary.log_likelihood + 11 * np.log(choices)
    assert (summary.aic, summary.bic, summary.caic) == pytest.approx((22 - 2 * summary.log_likelihood, bic, bic + 11))


def test_people_hold_their_posterior_means(untouched):
    model, people = plain.Model(untouched.tables, toy.TRUTH), untouched.at_truth().people
    for person in untouched.tables["households"].head(3).to_dicts():
        beta, weights = model.posterior(person["household"], person["income"])
        found = people.filter(dataset="shop", person=str(person["household"])).select(plain.NAMES).row(0)
        assert found == pytest.approx(weights @ beta, abs=0.01)


def test_robust_errors_are_the_sandwich_over_people(untouched):
    overrides = [*toy.ONLY_SHOP, *toy.FIXED_TASTES, "covariates=null"]
    usual, robust = (
        cpc.estimate(untouched.spec(*overrides, f"estimation.errors={kind}")) for kind in ("hessian", "robust")
    )
    model, beta = plain.Model(untouched.tables, usual.estimates), np.array(list(usual.estimates.values()))
    steps = 1e-6 * np.eye(len(beta))
    people = plain.by_person(plain.fitted(model.shop)).values()
    scores = np.array([(model.given(own, beta + steps) - model.given(own, beta - steps)) / 2e-6 for own in people])
    bread = usual.covariance.array
    assert robust.covariance.array == pytest.approx(bread @ scores.T @ scores @ bread, rel=1e-4)


@pytest.mark.parametrize("tastes", [toy.FIXED_TASTES, []])
def test_bootstrap_errors_are_near_robust_ones(large, tastes):
    kinds = ["estimation.errors=robust", "estimation={errors: bootstrap, replicates: 60, draws: 32}"]
    robust, bootstrap = (cpc.estimate(large.spec(*tastes, kind)) for kind in kinds)
    assert errors_of(bootstrap) / errors_of(robust) == pytest.approx(1, abs=0.3)
    assert not np.allclose(errors_of(bootstrap), errors_of(robust), rtol=0.01)


@pytest.mark.parametrize(("tastes", "tolerance"), [(toy.FIXED_TASTES, 1e-5), ([], 0.01)])
def test_a_weight_of_two_is_a_second_copy(project, tastes, tolerance):
    people, lines = project.tables["households"], project.tables["purchases"]
    twice, copy = pl.col("household") <= 20, pl.col("household") + 100
    weighted = cpc.estimate(project.write(households=people.with_columns(weight=twice + 1)).spec(*tastes))
    project.write(
        **{
            n: pl.concat([t, t.filter(twice).with_columns(copy)])
            for n, t in (("households", people), ("purchases", lines))
        }
    )
    copied = cpc.estimate(project.spec(*tastes))
    assert weighted.estimates == pytest.approx(copied.estimates, abs=tolerance)
    assert errors_of(weighted) == pytest.approx(errors_of(copied), abs=tolerance)
    assert mentions(weighted.warnings, "count as frequencies")


def test_occasion_weights_multiply_units_but_cannot_weigh_random_tastes(project):
    lines, factor = project.tables["purchases"], 1 + pl.col("trip") % 2
    scaled = cpc.estimate(project.write(purchases=lines.with_columns(pl.col("units") * factor)).spec(*toy.FIXED_TASTES))
    project.write(purchases=lines.with_columns(weight=factor))
    assert cpc.estimate(project.spec(*toy.FIXED_TASTES)).estimates == pytest.approx(scaled.estimates, abs=1e-4)
    assert mentions(refusal(cpc.estimate, project.spec()), "weigh whole people")


def test_a_fixed_parameter_is_held_and_not_counted(untouched, mixed_fit):
    fit = cpc.estimate(untouched.spec("fixed={sd(price): 0, scale(shop): 1}"))
    held = fit.summary.parameters["scale(shop)"]
    assert (held.estimate, held.std_error, held.fixed, fit.summary.n_parameters) == (1, None, True, 9)
    assert fit.converged
    assert fit.log_likelihood < mixed_fit.log_likelihood


def test_correlations_fixed_at_zero_are_independent_tastes(untouched, mixed_fit):
    fit = cpc.estimate(untouched.spec("correlated=true", "fixed.corr(brand[B], price)=0"))
    assert fit.estimates == pytest.approx(mixed_fit.estimates | {"corr(brand[B], price)": 0}, abs=0.01)


@pytest.mark.parametrize(
    "start",
    [
        "start={price: 8, sd(price): 6, scale(shop): 0.1}",
        "start={sd(price): 0, 'sd(brand[B])': 0}",
        "estimation.starts=3",
    ],
)
def test_other_starts_reach_the_same_maximum(untouched, mixed_fit, start):
    fit = cpc.estimate(untouched.spec(start))
    assert fit.converged
    assert fit.estimates == pytest.approx(mixed_fit.estimates, abs=0.01)


def test_centring_each_dataset_on_itself(untouched):
    centring = untouched.at_truth("center=per_dataset").basis.centring
    assert centring["survey"]["income"] == pytest.approx(untouched.tables["respondents"]["income"].mean())
    assert centring["shop"]["income"] == pytest.approx(plain.Model(untouched.tables, {}).origin)


def test_too_few_iterations_are_not_convergence(untouched):
    fit = cpc.estimate(untouched.spec("estimation.max_iterations=2"))
    assert fit.converged is False
    assert fit.parameters["std_error"].null_count() == 11
    assert mentions(fit.warnings, "max_iterations")


@pytest.mark.parametrize("tastes", [toy.FIXED_TASTES, []])
@pytest.mark.parametrize(("never", "running_off"), [("C", {"brand[C]"}), ("A", {"inside", "brand[B]", "brand[C]"})])
def test_a_level_never_bought_is_on_the_boundary(project, tastes, never, running_off):
    project.write(purchases=project.tables["purchases"].filter(~pl.col("product").str.starts_with(never)))
    fit = cpc.estimate(project.spec(*toy.ONLY_SHOP, *tastes))
    assert fit.converged
    assert (
        set(fit.parameters.filter("boundary")["name"])
        == set(fit.parameters.filter(pl.col("std_error").is_null())["name"])
        == running_off
    )
    assert mentions(fit.warnings, "On the boundary", *["brand[C] separates the sample"] * (never == "C"))


@pytest.mark.parametrize(
    ("at", "expected"),
    [
        (toy.MEANS, "no value for price:income"),
        (toy.TRUTH | {"prices": 1}, "Did you mean 'price'?"),
        (toy.TRUTH | {"sd(price)": -1}, "cannot be negative"),
        (toy.TRUTH | {"price": "low"}, "not a number"),
    ],
)
def test_mistakes_in_at(untouched, at, expected):
    assert mentions(refusal(cpc.estimate, untouched.spec(), at=at), "--at", expected)


def test_auto_finds_the_shifter_that_there_is(large):
    fit = cpc.estimate(large.spec("shifters=auto"))
    selection = fit.summary.selection
    assert fit.converged
    assert "shift(shop, inside)" in selection.chosen
    assert len(selection.chosen) <= 2
    assert not fit.summary.parameters["scale(shop)"].fixed
    assert [name for name in fit.estimates if name.startswith("shift(")] == selection.chosen
    assert (selection.path[0].shifters, len(selection.path[-1].shifters)) == ([], 6)
    assert mentions(fit.warnings, "ignore that selection")
    assert cpc.predict(fit, holdout=True).trustworthy


def test_auto_holds_a_scale_that_every_shifter_would_free(untouched):
    keys = ["covariates=null", *toy.FIXED_TASTES]
    spec = untouched.spec("shifters.shop=auto", *keys)
    assert len([name for name in check(spec).parameters if name.startswith("shift(")]) == 6
    fit, unshifted = cpc.estimate(spec), cpc.estimate(untouched.spec("shifters=null", *keys))
    scale = fit.summary.parameters["scale(shop)"]
    assert (fit.converged, len(fit.summary.selection.chosen), scale.fixed, scale.std_error) == (True, 6, True, None)
    assert scale.estimate == pytest.approx(unshifted.estimates["scale(shop)"], rel=1e-4)
    assert mentions(fit.warnings, "scale(shop) is held at its no-shifter estimate")


def test_selection_bias_is_the_difference_of_two_shifts(project):
    as_respondents = (
        project.tables["purchases"].with_columns(pl.col("household") + 5000).rename({"household": "respondent"})
    )
    buyers = toy.SHOP | {"choices": "own.csv", "people": "respondents.csv", "holdout": None}
    buyers["columns"] = buyers["columns"] | {"person": "respondent"}
    document = toy.FUSED | {"datasets": {"survey": toy.SURVEY, "buyers": buyers, "shop": toy.SHOP}}
    fit = cpc.estimate(
        project.write(own=as_respondents).spec("shifters.buyers=[inside]", *toy.FIXED_TASTES, document=document)
    )
    contrast = np.array(
        [{"shift(shop, inside)": 1, "shift(buyers, inside)": -1}.get(name, 0) for name in fit.estimates]
    )
    selection = fit.summary.derived["selection(inside)"]
    assert selection.estimate == pytest.approx(contrast @ list(fit.estimates.values()))
    assert selection.std_error == pytest.approx(np.sqrt(contrast @ fit.covariance.array @ contrast))
