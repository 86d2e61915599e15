"""One peer's fit of a long file, in the peers' own environment. Prints the estimates under cpc's names.

Usage: python peer_fit.py TOOL FILE RANDOM,TERMS
"""

import contextlib
import json
import sys
from typing import Any

import numpy as np
import pandas as pd


def fit(tool: str, rows: pd.DataFrame, random: list[str]) -> dict[str, Any]:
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
    with contextlib.redirect_stdout(sys.stderr):
        result = fit(sys.argv[1], pd.read_csv(sys.argv[2]), sys.argv[3].split(","))
    print(json.dumps(result))
