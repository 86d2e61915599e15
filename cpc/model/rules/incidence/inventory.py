"""The `incidence` section, settled against a dataset's trips: elapsed time, consumption and inventory."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, starts_of, sum_by
from cpc.data.casts import as_numbers, as_weeks
from cpc.data.columns import LABEL, OCCASION, UNITS
from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression, parse, unknown_column
from cpc.data.variables import dependencies_of
from cpc.errors import InputError, SpecError, counted
from cpc.kernels.state.inventory import inventory_levels
from cpc.model.rules.incidence.trips import Trips
from cpc.spec.datasets import ESTIMATION
from cpc.spec.rules import Incidence

_KEY = ("incidence",)
_WEEK, _YEAR = 7, 365.25


def resolve_trips(section: Incidence, dataset: Dataset) -> Trips:
    """Return a dataset's trips with their windows, consumption and inventory at each opportunity to buy."""
    purchases = _in_buying_order(dataset)
    opportunity_start = starts_of(dataset.occasions[UNITS].to_numpy() + 1)
    person_start = starts_of(np.bincount(dataset.person_of))
    quantity = price = None
    if "inventory" in section.built_in:
        default = dataset.volume.text if dataset.volume else "1"
        quantity = _of_products(section.quantity or default, "quantity", dataset)
    if "category_price" in section.built_in:
        price = _of_products(section.category_price or "price", "category_price", dataset)
    timed = bool(section.built_in - {"first_opportunity"})
    days, dates = _days(dataset) if timed else (np.zeros(dataset.occasions.height), None)
    used = np.diff(days, prepend=0.0) / _WEEK * (_season(section, dates) if quantity else 1.0)
    used[person_start[:-1]] = 0.0

    rate: Floats = np.ones(dataset.people.height)
    inventory: Floats = np.zeros(opportunity_start[-1])
    if quantity:
        trip, units = purchases[OCCASION].to_numpy(), purchases[UNITS].to_numpy()
        sizes = _sizes(quantity, purchases, dataset)
        if section.rate:
            rate = _given_rates(section.rate, dataset)
        else:
            rate = _computed_rates(dataset, sum_by(trip, sizes * units, len(days)), days, 1 if dates is not None else 7)
        added, stops = np.zeros(len(inventory)), opportunity_start[1:] - 1
        added[np.delete(np.arange(len(added)), stops)] = np.repeat(
            sizes / rate[dataset.person_of[trip]], units.astype(np.int64)
        )
        inventory = inventory_levels(person_start, opportunity_start, _early(dataset), used, added, *section.clip)
    return Trips(
        past=replace(dataset, on_trips=False),
        window=_windows(days, person_start, section.window * _WEEK),
        opportunity_start=opportunity_start,
        inventory=inventory,
        used=used,
        rate=rate,
        limits=section.clip,
        quantity=quantity,
        price=price,
        rate_is_computed=quantity is not None and section.rate is None,
    )


def _in_buying_order(dataset: Dataset) -> pl.DataFrame:
    """By product id: as text, unless all ids are numbers."""
    purchases = dataset.described(dataset.purchases)
    for row in purchases.filter(pl.col(UNITS) % 1 != 0).head(1).to_dicts():
        raise InputError(
            f"{dataset.choices_origin.place(row)}: {row[UNITS]:g} units of '{row[LABEL]}' were bought, but purchase "
            "incidence counts whole units. Round them, or put the weight of a pack in `incidence.quantity`."
        )
    numeric = not as_numbers(pl.concat([purchases[LABEL], dataset.shelves[LABEL]]).unique()).has_nulls()
    return purchases.sort(OCCASION, pl.col(LABEL).cast(pl.Float64 if numeric else pl.String))


def _of_products(text: str, name: str, dataset: Dataset) -> Expression:
    expression = parse(text, (*_KEY, name), dataset.spellings)
    dependencies = dependencies_of(expression.inputs, dataset.variables)
    for column in sorted(dependencies.columns - set(dataset.names)):
        raise unknown_column(expression.key, column, dataset.names)
    if any(step.remembers for step in dependencies.steps):
        raise SpecError(expression.key, "cannot depend on earlier choices. Use the columns of the shelf.")
    return expression


def _days(dataset: Dataset) -> tuple[Floats, pl.Series | None]:
    """Each trip's day and, if there are any, its date."""
    occasions = dataset.occasions
    role = next((r for r in ("date", "time") if dataset.roles[r] and r in occasions.columns), None)
    if role is None:
        raise SpecError(_KEY, f"the trips of '{dataset.name}' have no date or time. Name one under its `columns`.")
    origin, name = dataset.origins[role], dataset.roles[role]
    dates = occasions[role].cast(pl.Date) if occasions[role].dtype.is_temporal() else None
    if dates is None and role == "date":
        raise InputError(
            f"{origin.place(occasions.row(0, named=True))}: '{name}' is {occasions[role][0]}, not a date. Write ISO "
            "dates such as 2024-01-31, or count weeks by `time` with `columns: {date: false}`."
        )
    days = (as_weeks(occasions[role]) * _WEEK if dates is None else dates.cast(pl.Float64)).to_numpy()
    if (backwards := (np.diff(days) < 0) & (np.diff(dataset.person_of) == 0)).any():
        row = occasions.row(int(backwards.argmax()) + 1, named=True)
        raise InputError(
            f"{origin.place(row)}: '{name}' is {row[role]}, before that of a trip in an earlier "
            f"{dataset.roles['time']}. Correct one of the two."
        )
    return days, dates


def _season(section: Incidence, dates: pl.Series | None) -> Floats | float:
    if section.season is None:
        return 1.0
    if dates is None:
        raise SpecError((*_KEY, "season"), "needs the trips' dates. Name them with `columns: {date: ...}`.")
    angle = 2 * np.pi * (dates.dt.ordinal_day().to_numpy() - section.season.peak) / _YEAR
    return 1 + section.season.amplitude * np.cos(angle)


def _windows(days: Floats, person_start: Ints, length: float) -> Ints:
    # People's days are laid end to end, so that one search serves them all.
    elapsed = days - days.min()
    line = elapsed + np.repeat(np.arange(len(person_start) - 1), np.diff(person_start)) * (elapsed.max() + length + 1)
    return np.array([np.searchsorted(line, line - length - 1e-6), np.searchsorted(line, line)])


def _early(dataset: Dataset) -> np.ndarray:
    early = np.zeros(dataset.occasions.height, bool)
    early[dataset.up_to_estimation] = len(fitted := dataset.in_period(ESTIMATION)) > 0
    early[fitted] = False
    return early


def _sizes(quantity: Expression, purchases: pl.DataFrame, dataset: Dataset) -> Floats:
    dependencies = dependencies_of(quantity.inputs, dataset.variables)
    for name in sorted(dependencies.columns - set(purchases.columns)):
        raise SpecError(quantity.key, f"'{name}' is no column of the products. Name the size of a pack.")
    sizes = as_numbers(quantity.evaluate(dependencies.apply(purchases))).to_numpy()
    if (bad := ~(sizes >= 0)).any():
        row = purchases.row(int(bad.argmax()), named=True)
        raise InputError(
            f"{dataset.choices_origin.place(row)}: the quantity of '{row[LABEL]}', `{quantity.text}`, is not a number "
            "of 0 or more. List the product with its size in `products`."
        )
    return sizes


def _given_rates(text: str, dataset: Dataset) -> Floats:
    rate = parse(text, (*_KEY, "rate"), dataset.spellings)
    people = dataset.of_people(rate.inputs, np.arange(dataset.people.height), rate.key)
    rates = as_numbers(rate.evaluate(people)).to_numpy(writable=True)
    if (bad := ~(rates > 0)).any():
        person = dataset.people.row(int(bad.argmax()), named=True)
        raise InputError(
            f"{dataset.origin_of(min(rate.inputs, default='')).place(person)}: the consumption rate `{text}` of "
            f"{dataset.roles['person']} {person['person']} is not a number above 0. Give it one, or remove "
            "`incidence.rate` to compute every rate from the purchases."
        )
    return rates


def _computed_rates(dataset: Dataset, quantities: Floats, days: Floats, last_day: int) -> Floats:
    """Each person's quantity until the end of estimation, over one span for everybody."""
    trips = dataset.up_to_estimation
    weeks = (days[trips].max() - days.min() + last_day) / _WEEK
    rates = sum_by(dataset.person_of[trips], quantities[trips], dataset.people.height) / weeks
    known = rates[dataset.fitted_rows][rates[dataset.fitted_rows] > 0]
    if not len(known):
        raise SpecError(_KEY, "no fitted person bought anything, so no consumption rate can be computed. Give `rate`.")
    if (idle := rates == 0).any():
        rates[idle] = np.median(known)
        dataset.notes.append(
            f"{counted(idle.sum(), 'person', 'people')} bought nothing by the end of estimation; "
            f"they get the median consumption rate, {np.median(known):.3g} a week."
        )
    return rates
