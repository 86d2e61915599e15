"""A simulated survey with every kind of answer, the forms that tools export it in, and its plain likelihoods."""

import math

import numpy as np
import polars as pl
import yaml

import cpc

BRANDS, SIZES, PRICES = ["Arden", "Corfu", "Delos"], ["small", "large"], [1.0, 1.5, 2.0, 2.5]
LEVELS = {"brand": BRANDS, "size": SIZES, "price": PRICES}
TRUTH = {"brand[Corfu]": 0.8, "brand[Delos]": -0.4, "size[large]": 0.5, "price": -1.1}
WITH_NONE = TRUTH | {"inside": 1.0}
TASK = ("person", "occasion")
CONCEPTS = [1, 2, 3, 4]


def utility(row, values):
    levels = sum(values.get(f"{name}[{row[name]}]", 0.0) for name in ("brand", "size"))
    return values.get("inside", 0.0) + levels + values["price"] * (row["price"] or 0.0)


def simulated(people=12, tasks=4, seed=1, spread=0.0):
    """Return a row per concept, with its `rank` and whether the best one beats none, `buy`.

    `worst` is drawn afresh among the rest, and `again` asks afresh whether the best beats none.
    """
    rng, rows = np.random.default_rng(seed), []
    for person in range(1, people + 1):
        values = WITH_NONE | {"size[large]": TRUTH["size[large]"] + spread * rng.normal()}
        for task in range(1, tasks + 1):
            shown = [{name: own[rng.integers(len(own))] for name, own in LEVELS.items()} for _ in CONCEPTS]
            means = np.array([utility(row, values) for row in shown])
            felt = means + rng.gumbel(size=len(shown))
            ranks, best = (-felt).argsort().argsort() + 1, felt.argmax()
            worst = np.where(ranks == 1, -np.inf, rng.gumbel(size=len(shown)) - means).argmax()
            follow_ups = {"buy": int(felt[best] > rng.gumbel()), "again": int(means[best] > rng.logistic())}
            chips = rng.multinomial(10, np.exp(means) / np.exp(means).sum())
            rows += [
                {"person": person, "occasion": task, "product": k + 1, **row, **follow_ups}
                | {"rank": int(ranks[k]), "choice": int(k == best), "worst": int(k == worst), "chips": int(chips[k])}
                for k, row in enumerate(shown)
            ]
    return pl.DataFrame(rows)


def shown(rows, *answers):
    return rows.select(*TASK, "product", *LEVELS, *answers)


def named(mark):
    """The number of the concept that has this mark, on all its task's rows."""
    return pl.col("product").filter(pl.col(mark) == 1).first().over(TASK)


def as_wide(rows, *by_product):
    """A row per task. Columns other than the attributes and `by_product` must be constant within it."""
    spread = [*LEVELS, *by_product]
    return rows.pivot("product", index=[n for n in rows.columns if n not in (*spread, "product")], values=spread)


def by_respondent(tasks):
    """From a row per task to a row per person, in which `price_2` of task 3 is `T3_price_2`."""
    parts = [
        own.drop("occasion").rename(lambda name, task=task: name if name == "person" else f"T{task}_{name}")
        for (task,), own in tasks.group_by("occasion", maintain_order=True)
    ]
    return pl.concat(parts, how="align")


def in_layout(layout, rows, by_product=(), **roles):
    """Return a dataset's keys for long rows, with a column for each answer's role. `by_product` ones vary in a task."""
    rows = shown(rows, *dict.fromkeys(roles.values()))
    if layout == "long":
        return {"layout": "long", "choices": rows, "columns": roles}
    task, wide = "T{task}_" * (layout != "wide"), as_wide(rows, *by_product)
    columns = {role: task + name + "_{product}" * (name in by_product) for role, name in roles.items()}
    if layout == "design":
        design = shown(rows).rename({"person": "version", "occasion": "task", "product": "concept"})
        answers = by_respondent(wide.drop(pl.selectors.starts_with(*LEVELS))).with_columns(version="person")
        return {"layout": "design", "design": design, "choices": answers, "columns": columns}
    varying = {name: task + name + "_{product}" for name in LEVELS}
    choices = wide if layout == "wide" else by_respondent(wide)
    return {"layout": "wide", "choices": choices, "products": CONCEPTS, "varying": varying, "columns": columns}


LAYOUTS = ["long", "wide", "respondent", "design"]


def spec_of(dataset, values=TRUTH, **more):
    terms = ["inside"] * ("inside" in values) + [*LEVELS]
    return {"datasets": {"survey": dataset}, "utility": terms, "base": {"brand": "Arden", "size": "small"}} | more


def evaluated(dataset, values=TRUTH, **more):
    return cpc.estimate(spec_of(dataset, values, **more), at=values)


def tasks_of(rows):
    return [task.to_dicts() for _, task in rows.group_by(TASK, maintain_order=True)]


def log_chance(chosen, among, values, sign=1):
    """Of one row among some, where None is the outside good."""
    odds = [math.exp(sign * utility(row, values)) if row else 1.0 for row in [chosen, *among]]
    return math.log(odds[0] / sum(odds[1:]))


def marked(task, column="choice"):
    return next((row for row in task if row[column] == 1), None)


def plain_choices(rows, values=TRUTH):
    return sum(log_chance(marked(task), task + [None] * ("inside" in values), values) for task in tasks_of(rows))


def plain_ranks(rows, values=TRUTH, depth=4):
    orders = (sorted(task, key=lambda row: row["rank"]) for task in tasks_of(rows))
    return sum(log_chance(row, order[k:], values) for order in orders for k, row in enumerate(order[:depth]))


def plain_best_worst(rows, values=TRUTH):
    rests = ([row for row in task if not row["choice"]] for task in tasks_of(rows))
    return plain_choices(rows, values) + sum(log_chance(marked(rest, "worst"), rest, values, -1) for rest in rests)


def plain_dual(rows, against, values=WITH_NONE):
    total = 0.0
    for task in tasks_of(rows):
        best, rivals = marked(task), [marked(task)] if against == "chosen" else task
        declines = math.exp(log_chance(None, [*rivals, None], values))
        total += log_chance(best, task, values) + math.log(1 - declines if best["buy"] else declines)
    return total


def plain_chips(rows, values=TRUTH):
    return sum(row["chips"] / 10 * log_chance(row, task, values) for task in tasks_of(rows) for row in task)


def write(folder, spec):
    (folder / "config.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
