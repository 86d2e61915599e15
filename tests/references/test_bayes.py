"""The posterior of the camera conjoint against bayesm's."""

import json

import numpy as np
import polars as pl
import pytest

import cpc

pytestmark = pytest.mark.slow


def test_camera(shared):
    keys = ["random=all", "correlated=true", "estimation={method: bayes, prior: {df: 13, scale: 13}}"]
    fit, folder = cpc.estimate(cpc.load_spec(shared / "specs/camera.yaml", keys)), shared / "data/camera_hb"
    reference = json.loads((folder / "reference.json").read_text())["models"]["all_tasks"]
    assert fit.converged
    for name, figures in (("{}", reference["population_mean"]), ("sd({})", reference["population_sd"])):
        for term, own in figures.items():
            found = fit.summary.parameters[name.format(term)]
            assert found.estimate == pytest.approx(own["posterior_mean"], abs=own["posterior_sd"] / 2)
            assert found.std_error == pytest.approx(own["posterior_sd"], rel=0.2)
    people = pl.read_csv(folder / "respondent_means.csv")
    assert min(np.corrcoef(people[term], fit.people[term])[0, 1] for term in reference["population_mean"]) > 0.996
