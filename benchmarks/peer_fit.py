"""One peer's fit of a long file, in the peers' own environment. Prints the estimates under cpc's names.

Usage: python peer_fit.py TOOL FILE RANDOM,TERMS
"""

import contextlib
import json
import signal
import sys
from typing import Any

import numpy as np
import pandas as pd

_MOST_SECONDS = 600


def biogeme(rows: pd.DataFrame, random: list[str]) -> dict[str, Any]:
    """On 1,000 draws, as the others. Its own Halton sequences have only three bases, so these are Latin hypercubes."""
    from biogeme import expressions as ex
    from biogeme import models
    from biogeme.biogeme import BIOGEME
    from biogeme.database import Database

    terms, rows = list(rows.columns[4:]), rows.assign(product=rows["product"].factorize()[0])
    wide = rows.pivot(index=["person", "occasion"], columns="product", values=["choice", *terms])
    wide.columns, products = [f"{name}_{j}" for name, j in wide.columns], range(rows["product"].nunique())
    database = Database("rows", wide.assign(chosen=sum(j * wide[f"choice_{j}"] for j in products)).reset_index())
    database.panel("person")
    tastes = {term: ex.Beta(term, 0, None, None, 0) for term in terms}
    for term in random:
        tastes[term] += ex.Beta(f"sd_{term}", 0.1, None, None, 0) * ex.Draws(f"u_{term}", "NORMAL_MLHS")
    utility = {j: sum(tastes[term] * ex.Variable(f"{term}_{j}") for term in terms) for j in products}
    chances = ex.PanelLikelihoodTrajectory(models.logit(utility, None, ex.Variable("chosen")))
    results = BIOGEME(database, ex.log(ex.MonteCarlo(chances)), number_of_draws=1_000, seed=1).estimate()
    values = results.get_beta_values()
    estimates = {term: values[term] for term in terms} | {f"sd({term})": abs(values[f"sd_{term}"]) for term in random}
    return {
        "log_likelihood": float(results.final_log_likelihood),
        "converged": bool(results.algorithm_has_converged),
        "parameters": {name: {"estimate": float(value), "std_error": None} for name, value in estimates.items()},
    }


def fit(tool: str, rows: pd.DataFrame, random: list[str]) -> dict[str, Any]:
    if tool == "biogeme":
        return biogeme(rows, random)
    terms = [name for name in rows.columns if name not in ("person", "occasion", "product", "choice")]
    given = rows[terms], rows["choice"], terms, rows["product"], rows["occasion"], dict.fromkeys(random, "n")
    if tool == "jaxlogit":
        import jax

        jax.config.update("jax_enable_x64", True)
        from jaxlogit.mixed_logit import ConfigData, MixedLogit

        (model := MixedLogit()).fit(*given, ConfigData(panels=rows["person"]), verbose=0)
    else:
        from xlogit import MixedLogit

        (model := MixedLogit()).fit(*given, panels=rows["person"], num_hess=tool == "xlogit-hessian", verbose=0)
    estimates = {}
    for name, value in zip(model.coeff_names, map(float, model.coeff_), strict=True):
        if name.startswith("sd."):
            # jaxlogit reports the number whose softplus is the deviation.
            estimates[f"sd({name[3:]})"] = float(np.logaddexp(0, value)) if tool == "jaxlogit" else abs(value)
        else:
            estimates[str(name)] = value
    errors = [float(error) for error in model.stderr]
    return {
        "log_likelihood": float(model.loglikelihood),
        "converged": bool(model.convergence),
        "parameters": {
            name: {"estimate": v, "std_error": e} for (name, v), e in zip(estimates.items(), errors, strict=True)
        },
    }


if __name__ == "__main__":
    signal.alarm(_MOST_SECONDS)
    with contextlib.redirect_stdout(sys.stderr):
        result = fit(sys.argv[1], pd.read_csv(sys.argv[2]), sys.argv[3].split(","))
    print(json.dumps(result))
