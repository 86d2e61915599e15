"""Columns that take a role by their name alone, and a person column that the model needs and the files lack."""

import polars as pl

from cpc.data.casts import as_numbers
from cpc.data.columns import INSIDE, LABEL, OCCASION, PERSON, UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.doubts import SAMPLE_ROWS
from cpc.data.doubts.advice import mapping
from cpc.data.doubts.column_names import named_like
from cpc.data.prepare.files import Sources
from cpc.data.prepare.occasions import first_rows
from cpc.data.prepare.tables import Table
from cpc.errors import listing
from cpc.spec.datasets import Last, Loyalty, Role
from cpc.spec.schema import Spec

_FEWEST_ROWS = 20
"""In fewer, a column may follow another by chance."""
_EFFECTS: dict[Role, str] = {
    "units": "so each choice counts that many times",
    "choice": "so only the units of the rows that it marks are fitted",
    "weight": "so each choice is weighted by it",
    "time": "so it says when each occasion was",
    "date": "so it says when each occasion was",
    "store": "so each of its values has a shelf of its own",
    "person": "so the rows that share a value are one person's",
    "occasion": "so a person's rows that share a value are one trip",
}


def question_roles(spec: Spec, sources: Sources, dataset: Dataset, lines: Table | None) -> None:
    """Warn of each column that has a role only by its name, changes the answer, and has values unlike the role's."""
    bought = _bought(dataset, lines)
    choices, timed = sources.tables["choices"], bool(lines or _history(spec, sources))
    if choices.has("units") and sources.spec.layout in ("wide", "scanner") and sources.guesses("units"):
        _warn(sources, "units", _unlike_units(sources, bought))
    if sources.guesses("weight") and not spec.estimation.weights and (dataset.occasions[WEIGHT] != 1).any():
        _warn(sources, "weight", _unlike_weights(sources, dataset, bought))
    if choices.has("person") and sources.guesses("person") and _needing_people(spec, sources):
        _warn(sources, "person", _unlike_people(dataset))
    if timed and sources.visits.has("time") and sources.guesses("time") and sources.visits.roles["time"] == "time":
        _warn(sources, "time", _unlike_times(sources, dataset), instead=sources.visits.has("date"))
    if lines:
        for role in ("store", "time", "date"):
            if lines.has(role) and sources.guesses(role) and _follows(bought, role, LABEL):
                _warn(sources, role, "each product always has the same value")
        if choices.has("occasion") and sources.guesses("occasion"):
            _warn(sources, "occasion", _unlike_trips(bought))


def question_units_beside_choice(sources: Sources, table: Table, chosen: pl.Series) -> None:
    """Warn if a long file has units on rows that were not chosen, and one of the two roles was not asked for."""
    units = as_numbers(table.frame["units"]).fill_null(0.0)
    if not (units.filter(~chosen) > 0).any():
        return
    if sources.guesses("units") and (units.filter(chosen) != 1).any():
        _warn(sources, "units", "rows that were not chosen have units too, as they would a pack size")
    elif sources.guesses("choice") and table.frame[OCCASION].filter(chosen).is_duplicated().any():
        _warn(sources, "choice", f"it marks several rows of an occasion, and others have '{table.roles['units']}' too")


def question_missing_person(spec: Spec, sources: Sources, dataset: Dataset) -> None:
    """Warn if the spec asks for something about people, and no column says who they are."""
    if sources.visits.has("person") or not sources.guesses("person") or not (needs := _needing_people(spec, sources)):
        return
    likely = [name for name in _ids_of_people(dataset) if dataset.occasions[name].is_duplicated().any()]
    sources.warnings.append(
        f"no column has the role `person`, so each occasion counts as another person for {listing(needs)}. "
        f"Name the column that says who chose, as in {mapping('person', likely[0] if likely else 'COLUMN')}. "
        f"If everybody chose once, add {mapping('person', None)}."
    )


def _warn(sources: Sources, role: Role, cause: str | None, *, instead: bool = False) -> None:
    """Add the warning, if there is a cause. With `instead`, the date can take over the role."""
    if cause is None or role in sources.doubted:
        return
    sources.doubted.add(role)
    column = sources.visits.roles[role] or role
    table = next(table for table in sources.tables.values() if column in table.frame.columns)
    name = table.reading.spellings.get(column, column)
    remedy = mapping(role, sources.visits.roles["date"] if instead else None)
    if role in ("person", "occasion", "time") and not instead:
        remedy = f"the right column under `columns`, or {remedy}"
    sources.warnings.append(
        f"'{name}' in {table.origin.path.name} has the role `{role}` by its name alone, {_EFFECTS[role]}. But {cause}. "
        f"If it is something else, add {remedy}. If the role is meant, add {mapping(role, name)}."
    )


def _history(spec: Spec, sources: Sources) -> list[str]:
    """Return what the model makes of each person's earlier choices."""
    variables = [
        f"'{name}'"
        for _, name, rule in spec.variables_of(sources.name)
        if isinstance(rule, Last | Loyalty) and name in sources.mentions.modelled
    ]
    return variables + ["`experience`"] * spec.has_experience(sources.name) + ["`usage`"] * bool(sources.spec.usage)


def _needing_people(spec: Spec, sources: Sources) -> list[str]:
    """Return the parts of the spec whose results depend on who made each choice."""
    of_the_fit = {
        "`random`": spec.random,
        "`segments`": max(spec.segments.count) > 1,
        f"{spec.estimation.errors} errors": spec.estimation.errors != "hessian",
        "`holdout`": isinstance(sources.spec.holdout, float),
    }
    return [part for part, asked in of_the_fit.items() if asked and sources.spec.fit] + _history(spec, sources)


def _bought(dataset: Dataset, lines: Table | None) -> pl.DataFrame:
    """Return the first purchases, with LABEL, PERSON and the columns of the roles."""
    if lines:
        return lines.frame.with_columns(pl.col("product").alias(LABEL))
    rows = dataset.purchases.head(SAMPLE_ROWS).filter(INSIDE).select(OCCASION, LABEL, units=UNITS)
    return rows.hstack(dataset.occasions.select(PERSON, weight=WEIGHT)[rows[OCCASION]])


def _follows(rows: pl.DataFrame, name: str, group: str) -> bool:
    """Tell whether the column differs between the groups and never within one, over enough rows to mean something."""
    if name not in rows.columns or rows.height < max(_FEWEST_ROWS, 3 * rows[group].n_unique()):
        return False
    return rows[name].n_unique() > 1 and rows.n_unique([group, name]) == rows[group].n_unique()


def _unlike_units(sources: Sources, bought: pl.DataFrame) -> str | None:
    units = as_numbers(bought["units"])
    several = units.filter(units > 1)
    if (units == 1).all():
        return None
    if "units" in sources.mentions.terms | sources.mentions.covariates:
        return "the model also uses it as an attribute"
    if _follows(bought, "units", LABEL):
        return "each product always has the same number, as with a pack size"
    if _follows(bought, "units", PERSON):
        return "each person always has the same number"
    # Counts of things bought begin 1, 2.
    if len(several) >= _FEWEST_ROWS and (units % 1 == 0).all() and not (1.0 in units and 2.0 in units):
        return f"its values ({listing((f'{value:g}' for value in units.unique().sort()), 5)}) look like pack sizes"
    return None


def _unlike_weights(sources: Sources, dataset: Dataset, bought: pl.DataFrame) -> str | None:
    if "weight" in sources.mentions.terms | sources.mentions.covariates:
        return "the model also uses it as an attribute"
    if _follows(bought, "weight", LABEL):
        return "each product always has the same value, as with the weight of a pack"
    if dataset.people[WEIGHT].has_nulls():
        return "it changes from one of a person's occasions to the next"
    mean = dataset.people[WEIGHT].to_numpy().mean()
    return None if 0.8 <= mean <= 1.25 else f"its mean is {mean:,.4g}, where that of survey weights is usually 1"


def _ids_of_people(dataset: Dataset) -> list[str]:
    taken = {name for pair in dataset.roles.items() for name in pair}
    return named_like("person", (name for name in dataset.occasions.columns if name not in taken))


def _unlike_people(dataset: Dataset) -> str | None:
    """A column called `person` may count a household's members, while another says who chose."""
    for name in _ids_of_people(dataset):
        if dataset.people.height < (count := dataset.occasions[name].n_unique()) < dataset.occasions.height:
            return f"it has {dataset.people.height:,} values, where '{name}' has {count:,}"
    return None


def _unlike_times(sources: Sources, dataset: Dataset) -> str | None:
    """A column called `time` may hold the hour, or the seconds that an answer took."""
    occasions = dataset.occasions.head(SAMPLE_ROWS)
    if "time" not in occasions.columns or occasions["time"].dtype.is_temporal():
        return None
    if sources.visits.has("date"):
        other, what = "date", f"'{dataset.roles['date']}'"
    elif sources.spec.layout != "scanner" and not sources.spec.periods and occasions["occasion"].dtype.is_numeric():
        other, what = "occasion", f"'{dataset.roles['occasion']}'" if sources.visits.has("occasion") else "the rows"
    else:
        return None
    steps = occasions.select(pl.col(other).rank("dense").cast(pl.Int64).diff().over(PERSON))[other]
    back, onward = int((steps < 0).sum()), int((steps > 0).sum())
    # A file may run from the latest occasion to the first.
    return f"its order is not that of {what}" if min(back, onward) > max(2, 0.1 * (back + onward)) else None


def _unlike_trips(lines: pl.DataFrame) -> str | None:
    """A column called `occasion` may say what a purchase was for."""
    kinds = first_rows(lines, OCCASION)["occasion"].unique().sort()
    words = kinds.dtype == pl.String and not kinds.str.contains(r"\d").any()
    merges = lines.n_unique([OCCASION, LABEL]) < lines.height
    return f"it holds words ({listing(kinds, 3)}), not ids" if words and merges else None
