"""Each kind of answer through a whole project: recovery, standard errors, `validate` and `predict`."""

import math

import numpy as np
import polars as pl
import pytest
from scipy.special import softmax

import cpc
from tests.support import surveys
from tests.support.messages import mentions
from tests.support.surveys import TRUTH, WITH_NONE, evaluated, in_layout, log_chance, marked, spec_of, tasks_of

pytestmark = pytest.mark.slow

FEW = surveys.simulated()
KINDS = {
    "ranks": ({"rank": "rank"}, {}, surveys.plain_ranks),
    "best and worst": ({"choice": "choice", "worst": "worst"}, {}, surveys.plain_best_worst),
    "dual, all": (
        {"choice": "choice", "buy": "buy"},
        {"dual_response": "all"},
        lambda rows, values: surveys.plain_dual(rows, "all", values),
    ),
    "dual, chosen": (
        {"choice": "choice", "buy": "again"},
        {},
        lambda rows, values: surveys.plain_dual(rows.with_columns(buy="again"), "chosen", values),
    ),
    "chips": ({"units": "chips"}, {"task_weight": 1}, surveys.plain_chips),
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def survey(kind, rows=FEW, **more):
    roles, keys, _ = KINDS[kind]
    return in_layout("long", rows, **roles) | keys | more


def truth_of(kind):
    return WITH_NONE if kind.startswith("dual") else TRUTH


@pytest.fixture(scope="module")
def many():
    return surveys.simulated(people=250, tasks=8, seed=2, spread=1.0)


@every_kind
def test_simulated_tastes_are_recovered(kind, many):
    weight = {"task_weight": 10} if kind == "chips" else {}  # Each chip was drawn by itself.
    fit = cpc.estimate(spec_of(survey(kind, many, **weight), truth_of(kind), random=["size"]))
    assert fit.converged
    for name, value in (truth_of(kind) | {"sd(size[large])": 1.0}).items():
        found = fit.summary.parameters[name]
        assert abs(found.estimate - value) < 3 * found.std_error < 0.5, name


@every_kind
def test_segments_mix_the_plain_likelihood_of_all_a_persons_answers(kind):
    tastes = [truth_of(kind), truth_of(kind) | {"price": -0.2}]
    values = {f"segment({s}, {name})": value for s, own in enumerate(tastes, 1) for name, value in own.items()}
    fit = cpc.estimate(spec_of(survey(kind), tastes[0], segments=2), at=values | {"share(1)": 0.7, "share(2)": 0.3})
    each = [[KINDS[kind][2](rows, own) for own in tastes] for _, rows in FEW.group_by("person")]
    assert fit.log_likelihood == pytest.approx(np.log(np.exp(each) @ [0.7, 0.3]).sum())
    assert cpc.validate(fit).cells["log_likelihood"][0] == pytest.approx(fit.log_likelihood)


def test_robust_errors_of_allocations_do_not_depend_on_the_weight():
    def error(weight, errors):
        fit = cpc.estimate(spec_of(survey("chips", task_weight=weight), estimation={"errors": errors}))
        return fit.summary.parameters["price"].std_error

    assert error(1, "hessian") == pytest.approx(2 * error(4, "hessian"), rel=1e-3)
    assert error(1, "robust") == pytest.approx(error(4, "robust"), rel=1e-3)


def test_clusters_keep_a_tasks_stages_together():
    own = survey("ranks")
    own["choices"] = own["choices"].with_columns(wave="person", time=pl.col("occasion") + pl.col("person"))
    clustered, robust = (
        cpc.estimate(spec_of(own, estimation=e)) for e in ({"cluster_by": "wave"}, {"errors": "robust"})
    )
    assert clustered.covariance.array == pytest.approx(robust.covariance.array, rel=1e-4)


@every_kind
def test_validate_scores_all_answers_and_predict_the_task_as_shown(kind):
    values, held = truth_of(kind), FEW.filter(pl.col("occasion") == 4)
    fit = evaluated(survey(kind, holdout="occasion = 4"), values)
    (cell,) = cpc.validate(fit, holdout=True).cells.to_dicts()
    right = KINDS[kind][2](held, values)
    assert (cell["log_likelihood"], cell["log_likelihood_given_history"]) == pytest.approx((right, right))

    sets = [task + [None] * kind.startswith("dual") for task in tasks_of(held)]
    chances = [[math.exp(log_chance(row, task, values)) for row in task] for task in sets]
    rows = cpc.predict(fit, holdout=True).predictions
    assert rows["probability"].to_list() == pytest.approx(np.ravel(chances))
    units = rows["units"].to_numpy().reshape(12, -1)
    assert units.sum(axis=1) == pytest.approx(np.ones(12))
    likeliest = np.isclose(chances, np.max(chances, axis=1, keepdims=True))
    assert cell["hit_rate"] == pytest.approx((units * likeliest / likeliest.sum(axis=1, keepdims=True)).sum() / 12)
    if kind.startswith("dual"):
        assert units[:, -1].tolist() == [1 - task[0][KINDS[kind][0]["buy"]] for task in sets]


def test_later_answers_have_a_hit_rate_and_a_benchmark_of_their_own():
    (cell,) = cpc.validate(evaluated(survey("best and worst"))).cells.to_dicts()
    hits = []
    for task in tasks_of(FEW):
        rest = [surveys.utility(row, TRUTH) for row in task if not row["choice"]]
        hits.append((surveys.utility(marked(task, "worst"), TRUTH) == min(rest)) / rest.count(min(rest)))
    assert (cell["n_tasks"], cell["n_choices"], cell["u2_benchmark"]) == (48, 96, "equal shares")
    assert cell["later_hit_rate"] == pytest.approx(np.mean(hits))
    assert cell["u2"] == pytest.approx(1 + cell["log_likelihood"] / (48 * math.log(4 * 3)))


def test_only_none_against_all_forecasts_its_share(many):
    errors = {}
    for against in ("chosen", "all"):
        fit = cpc.estimate(spec_of(survey("dual, all", many, dual_response=against), WITH_NONE))
        prediction = cpc.predict(fit)
        errors[against] = prediction.shares.filter(product="none").select(pl.col("predicted") - pl.col("actual")).item()
        assert any("dual_response: all" in text for text in prediction.warnings) == (against == "chosen")
    assert errors["chosen"] < -0.1
    assert abs(errors["all"]) < 1e-4


@pytest.mark.parametrize("kind", ["best and worst", "dual, chosen", "chips"])
def test_the_commands_take_every_kind(kind, cli, tmp_path):
    own = survey(kind, holdout=0.25)
    own["choices"].write_csv(tmp_path / "rows.csv")
    surveys.write(
        tmp_path,
        spec_of(own | {"choices": "rows.csv"}, truth_of(kind), estimation={"errors": "bootstrap", "replicates": 5}),
    )
    for command in ("check", "estimate", "elasticities", *["report"] * (kind == "dual, chosen")):
        cli(*command.split())
    assert ("Hit rate, later answers" in cli("validate").stdout) == (kind != "chips")
    cli("simulate", "--replications", 2)
    assert cli("check", "runs/config/simulated/config.yaml", "--json")["cells"][0]["n_choices"] == 36


ITEMS = {"Price": 1.2, "Quality": 0.8, "Range": 0.0, "Service": -0.5, "Parking": -1.5}


@pytest.fixture(scope="module")
def max_diff():
    """A design with a row per set, and answers that give the items' codes."""
    rng, worths = np.random.default_rng(3), np.array([*ITEMS.values()])
    sets = [rng.permutation(5)[:3] for _ in range(6)]
    design = pl.DataFrame(
        {"Set": t} | {f"Item{k}": i + 1 for k, i in enumerate(own, 1)} for t, own in enumerate(sets, 1)
    )
    answers = [{"id": person} for person in range(200)]
    for row in answers:
        for task, items in enumerate(sets, 1):
            best = rng.choice(items, p=softmax(worths[items]))
            rest = items[items != best]
            row |= {f"MD_{task}_b": best + 1, f"MD_{task}_w": rng.choice(rest, p=softmax(-worths[rest])) + 1}
    columns = {"person": "id", "occasion": "Set", "product": "Item{position}"}
    columns |= {"choice": "MD_{task}_b", "worst": "MD_{task}_w"}
    own = {"layout": "design", "design": design, "choices": pl.DataFrame(answers), "columns": columns}
    return {"datasets": {"items": own | {"levels": {"product": [*ITEMS]}}}, "utility": ["product"]}


def plain_scores(worths):
    odds = {item: math.exp(worth - np.mean([*worths.values()])) for item, worth in worths.items()}
    chances = {item: own / (own + 3 - 1) for item, own in odds.items()}
    return {item: 100 * chance / sum(chances.values()) for item, chance in chances.items()}


def test_max_diff_scores_are_recovered_whatever_the_base(max_diff, tmp_path):
    fit, other = (cpc.estimate(max_diff | {"base": {"product": base}}) for base in ("Range", "Parking"))
    scores, truth = {row.item: row.score for row in fit.summary.scores}, plain_scores(ITEMS)
    assert scores == pytest.approx(plain_scores({item: fit.estimates.get(f"product[{item}]", 0.0) for item in ITEMS}))
    assert [*scores] == [*ITEMS]
    for row, same in zip(fit.summary.scores, other.summary.scores, strict=True):
        assert abs(row.score - truth[row.item]) < 3 * row.std_error < 5
        assert (row.score, row.std_error) == pytest.approx((same.score, same.std_error), rel=1e-3)
    fit.save(tmp_path)
    assert pl.read_csv(tmp_path / "scores.csv")["item"].to_list() == [*ITEMS]
    assert cpc.load_fit(tmp_path).summary.scores == fit.summary.scores


def test_max_diff_scores_are_the_mean_of_peoples_own(max_diff):
    values = {f"product[{item}]": worth for item, worth in ITEMS.items() if worth} | {"sd(product[Price])": 2.0}
    fit = cpc.estimate(max_diff | {"base": {"product": "Range"}, "random": ["product[Price]"]}, at=values)
    first = fit.people.row(0, named=True)
    assert first["score(Price)"] == pytest.approx(plain_scores(ITEMS | {"Price": first["product[Price]"]})["Price"])
    assert mentions([row.item for row in fit.summary.scores], *ITEMS)
    for row in fit.summary.scores:
        assert (row.score, row.std_error) == (pytest.approx(fit.people[f"score({row.item})"].mean()), None)


def test_a_conjoint_with_worst_answers_has_no_scores():
    assert evaluated(survey("best and worst")).summary.scores == []
