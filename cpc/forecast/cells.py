"""Cells: a dataset, a group of people and a period."""

from dataclasses import dataclass

from cpc.arrays import Ints
from cpc.data.dataset import Dataset
from cpc.errors import InputError
from cpc.forecast.forecaster import Forecaster
from cpc.spec.datasets import ESTIMATION, HOLDOUT
from cpc.spec.decisions import Conditioning


@dataclass(frozen=True)
class Cell:
    """The occasions of one dataset, group of people and period, which are scored together."""

    dataset: Dataset
    people: str
    period: str
    occasions: Ints

    def __str__(self) -> str:
        return f"{self.dataset.name}, {self.people} people, period {self.period}"

    @property
    def labels(self) -> dict[str, str]:
        return {"dataset": self.dataset.name, "people": self.people, "period": self.period}

    @property
    def was_fitted(self) -> bool:
        return self.dataset.fit and self.people == self.period == ESTIMATION


def cells_of(dataset: Dataset) -> list[Cell]:
    """Those that have an occasion."""
    cells = [
        Cell(dataset, people, period, dataset.in_period(period, held_out=people == HOLDOUT))
        for people in (ESTIMATION, HOLDOUT)
        for period in dataset.periods
    ]
    return [cell for cell in cells if len(cell.occasions)]


def select_cells(
    forecaster: Forecaster, datasets: list[Dataset], *, holdout: bool, period: str | None = None
) -> list[Cell]:
    cells = [cell for dataset in datasets for cell in cells_of(dataset) if period in (None, cell.period)]
    for dataset in datasets:
        for name in dataset.periods:
            if period in (None, name) and not any(cell.dataset is dataset and cell.period == name for cell in cells):
                forecaster.warn(f"'{dataset.name}' has no occasion in the period '{name}'.")
    cells = [cell for cell in cells if not (holdout and cell.was_fitted)]
    if not cells:
        raise InputError(
            "There is nothing held out to forecast. Add `holdout` or later `periods` to a dataset, or drop --holdout."
            if holdout
            else f"The period '{period}' has no occasions. Check its limits."
        )
    return cells


def conditioning_for(forecaster: Forecaster, cell: Cell, asked: Conditioning | None) -> Conditioning:
    """By default, scored choices never inform their own forecast."""
    if asked is None:
        return "population" if cell.period == ESTIMATION else "posterior"
    if asked != "population" and cell.period == ESTIMATION and forecaster.model.tastes.learns:
        forecaster.warn(f"In the estimation period, {asked} tastes have seen the choices that they predict.")
    return asked
