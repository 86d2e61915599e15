"""A model is rebuilt from `fit.json` with no data, and takes a new distribution as one class."""

import json
import math

import numpy as np
import pytest

import cpc
from cpc.check import check
from cpc.model.protocols import Draws
from cpc.model.tastes import distributions
from tests.support import incidence, plain, toy
from tests.support.derivatives import derivatives_match


def without_data(project, fit, *, encoding=True):
    fit.save(run := project.folder / "run")
    for path in project.folder.glob("*.*"):
        path.unlink()
    if not encoding:
        stored = json.loads((run / "fit.json").read_text())
        (run / "fit.json").write_text(json.dumps({key: value for key, value in stored.items() if key != "encoding"}))
    return cpc.load_fit(run)


@pytest.mark.parametrize(
    "keys",
    [
        ["utility=[inside, brand, price, 'brand:loyal', 'brand:price']", "random=[brand]", "correlated=true"],
        ["utility=[product, price]", "base=null", "random={price: negative_lognormal}", "shifters=null"],
        [
            "variables.rich=CASE WHEN income > 0 THEN '[rich]' ELSE 'no' END",
            "utility=[inside, price, 'rich:large']",
        ],
    ],
)
def test_a_fit_that_stored_no_encoding_gets_the_same_terms(project, keys):
    spec = project.spec(*toy.ONLY_SHOP, "random=null", *keys)
    names = check(spec).parameters
    fit = cpc.estimate(spec, at=dict.fromkeys(names, 0.1))
    again = without_data(project, fit, encoding=False)
    assert (again.model.utility, again.labels) == (fit.model.utility, fit.labels)


class Softplus(distributions.Distribution):
    """The coefficient is -log(1 + exp(-b))."""

    name, limits = "softplus", (-math.inf, 0.0)

    def coefficient(self, b):
        return -np.logaddexp(0, -b)

    def slope(self, b, coefficient):
        return -np.expm1(coefficient)


def test_a_new_distribution_is_one_class(untouched, monkeypatch):
    monkeypatch.setitem(distributions.DISTRIBUTIONS, "lognormal", Softplus())  # the spec allows only its own words
    spec = untouched.spec(*toy.ONLY_SHOP, "covariates=null", "random={price: lognormal}")
    values = toy.MEANS | {"sd(price)": 0.7}

    class Plain(plain.Model):
        def coefficients(self, dataset, income):
            beta = super().coefficients(dataset, income)
            beta[:, plain.NAMES.index("price")] = Softplus().coefficient(beta[:, plain.NAMES.index("price")])
            return beta

    fit, model = cpc.estimate(spec, at=values), Plain(untouched.tables, values)
    assert fit.log_likelihood == pytest.approx(model.log_likelihood("shop", plain.fitted(model.shop)), abs=0.05)
    mean = model.prior @ model.coefficients("shop", 0)[:, plain.NAMES.index("price")]
    assert fit.summary.derived["mean(price)"].estimate == pytest.approx(mean)
    assert derivatives_match(spec, values, Draws(32))


def test_levels_of_a_trip_are_recovered_whatever_they_are_called(tmp_path):
    project = incidence.Detergent(tmp_path, incidence.tables(0.02)).write()
    kind = "datasets.panel.variables.kind=CASE WHEN big_trip = 1 THEN 'big [x]' ELSE 'a' END"
    spec = project.spec(kind, "incidence.utility=[inventory, kind, 'inventory:kind']", "base.kind=a")
    fit = cpc.estimate(spec, at=dict.fromkeys(check(spec).parameters, 0.1))
    assert "buy(inventory:kind[big [x]])" in fit.estimates
    assert without_data(project, fit, encoding=False).labels == fit.labels
