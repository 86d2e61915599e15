"""`same_people`: one draw of tastes for a person in several datasets."""

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.check import check
from cpc.model.protocols import Draws
from tests.support import plain, toy
from tests.support.derivatives import derivatives_match
from tests.support.markets import TODAY, plain_shares, shares_of, shoppers, with_market
from tests.support.messages import mentions, refusal

SAME = "same_people=[survey, shop]"


@pytest.fixture(scope="module")
def overlap(tmp_path_factory):
    return toy.Project(tmp_path_factory.mktemp("overlap"), toy.overlapping(toy.tables(), 30)).write()


class Shared(plain.Model):
    def in_both(self, person, income, purchases):
        answers = [occasion for occasion in self.survey if occasion["person"] == person]
        return self.given(answers, self.coefficients("survey", income)) + self.given(
            purchases, self.coefficients("shop", income)
        )

    def total(self):
        bought = plain.by_person(plain.fitted(self.shop))
        incomes = {occasion["person"]: occasion["income"] for occasion in (*self.survey, *plain.fitted(self.shop))}
        each = (self.in_both(person, income, bought.get(person, [])) for person, income in incomes.items())
        return sum(np.logaddexp.reduce(own + np.log(self.prior)) for own in each)

    def posterior(self, person, income):
        weights = self.prior * np.exp(self.in_both(person, income, self.history(person)))
        return self.coefficients("shop", income), weights / weights.sum()


@pytest.mark.parametrize("lognormal", [False, True])
def test_the_likelihood_and_each_persons_tastes_are_those_of_the_plain_model(overlap, lognormal):
    values = toy.TRUTH | ({"price": 0.6} if lognormal else {})
    keys = ["random={'brand[B]': normal, price: negative_lognormal}"] * lognormal
    fit, model = overlap.at_truth(SAME, *keys, values=values), Shared(overlap.tables, values, lognormal)
    assert fit.log_likelihood == pytest.approx(model.total(), abs=0.1)
    assert abs(fit.log_likelihood - plain.Model.total(model)) > 3
    assert fit.summary.datasets["survey"].log_likelihood == pytest.approx(
        model.log_likelihood("survey", model.survey), abs=0.1
    )
    assert sum(own.log_likelihood for own in fit.summary.datasets.values()) == pytest.approx(fit.log_likelihood)
    assert mentions(fit.summary.notes, "23 people have one set of tastes")
    for person in (1, 2, 41):
        beta, weights = model.posterior(person, income := overlap.tables["households"]["income"][person - 1])
        own = fit.people.filter(person=str(person))
        assert own.filter(dataset="shop").select(plain.NAMES).row(0) == pytest.approx(weights @ beta, abs=0.02)
        if person < 30:
            expected = weights @ model.coefficients("survey", income)
            assert own.filter(dataset="survey").select(plain.NAMES).row(0) == pytest.approx(expected, abs=0.02)


def test_answers_inform_the_same_persons_purchases(overlap):
    fit, model = overlap.at_truth(SAME), Shared(overlap.tables, toy.TRUTH)
    rows = cpc.predict(fit, holdout=True).predictions.filter(period="later", product="C1")
    found = {
        (int(person), int(trip)): p for person, trip, p in rows.select("person", "occasion", "probability").iter_rows()
    }
    expected = {
        (o["person"], o["trip"]): own["C1"]
        for o, own in zip(model.later(), model.forecasts(model.later()), strict=True)
    }
    assert found == pytest.approx(expected, abs=5e-3)
    market = cpc.predict(fit, with_market(fit), market="today", tastes="posterior")
    weights = lambda person: model.posterior(person["household"], person["income"])[1]  # noqa: E731
    assert shares_of(market) == pytest.approx(
        plain_shares(model, shoppers(overlap.tables), TODAY, weights=weights), abs=2e-3
    )


def test_derivatives(overlap):
    assert derivatives_match(
        overlap.spec(SAME, "correlated=true", "shifters={shop: [inside, price]}"), toy.TRUTH, Draws(32)
    )


@pytest.mark.parametrize("settings", ["errors: robust", "method: bayes"])
def test_it_recovers_simulated_tastes_and_prices_with_an_interval(settings):
    rng = np.random.default_rng(1)
    tastes, datasets = rng.normal(1, 1.2, (300, 1)), {}
    for name, people, tasks, scale in (("survey", slice(0, 220), 6, 1.0), ("shop", slice(80, 300), 2, 1.5)):
        person, task = np.indices((300, tasks))[:, people]
        price = rng.uniform(0, 2, person.shape)
        chosen = scale * (tastes[people] - price) > rng.logistic(size=price.shape)
        columns = {"person": person, "occasion": task, "price": price, "choice": chosen}
        rows = pl.DataFrame({key: own.ravel() for key, own in columns.items()}).with_columns(product=pl.lit("it"))
        datasets[name] = {"layout": "long", "choices": rows, "outside": True}
    spec = {"datasets": datasets, "utility": ["inside", "price"], "random": ["inside"]}
    spec |= {"pricing": {"products": "product = 'it'", "cost": 0.2}}
    fit = cpc.estimate(cpc.load_spec(spec, [SAME, f"estimation={{{settings}}}"]))
    assert fit.converged
    assert (
        (fit.parameters["estimate"] - pl.Series([1.0, -1.0, 1.2, 1.5])) / fit.parameters["std_error"]
    ).abs().max() < 2.5
    low, high = (found := cpc.optimize_price(fit)).profit_interval
    assert 0.6 * found.profit < low < found.profit < high < 1.5 * found.profit


@pytest.mark.parametrize(
    ("keys", "parts"),
    [
        (["same_people=[survey]"], ["two different datasets"]),
        (["same_people=[survey, shops]"], ["Did you mean 'shop'"]),
        ([SAME, "random=null"], ["`random`"]),
        ([SAME, "segments=2"], ["`segments`"]),
        ([SAME, "datasets.survey.variables.income=income + 1"], ["person 1 has another 'income'"]),
        ([SAME, "datasets.survey.where=respondent > 5000"], ["no fitted person of 'survey'", "5031"]),
    ],
)
def test_refusals(overlap, keys, parts):
    assert mentions(refusal(lambda: check(overlap.spec(*keys))), *parts)
