"""A fit in a market: its shoppers' tastes, drawn once, and the constants that match its known shares."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints
from cpc.data.columns import LABEL, MARKET
from cpc.errors import SpecError
from cpc.estimation.results.fit import Fit
from cpc.estimation.results.shoppers import people_of
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.markets.calibration import Calibration, NoConstantsError
from cpc.forecast.markets.staging import StagedMarket
from cpc.forecast.markets.terms import ABSENT, BARRED, CONSTANT
from cpc.forecast.population import Population, draw_population, drawn_in_turn
from cpc.model.protocols import TasteSample
from cpc.model.utility.arrays import ChoiceArrays
from cpc.parallel.workers import Workers
from cpc.spec.decisions import Conditioning

_EXACTLY, _NEARLY = 1e-10, 1e-5
"""In log-odds: for the estimates, and for each redraw."""


@dataclass(frozen=True, kw_only=True)
class MarketForecaster(Forecaster):
    """A forecaster whose target is a market. It needs the data only for tastes that depend on people's choices."""

    market: StagedMarket
    with_data: Forecaster | None = None
    """The same model on the files, where the shoppers are real people."""
    constants: dict[str, float] = field(default_factory=dict)
    """Of the calibrated products, in the utility of the market's dataset."""
    drawn: Population | None = None

    @classmethod
    def of(cls, fit: Fit, market: StagedMarket, workers: Workers, with_data: Forecaster | None) -> Self:
        """Start with each constant at 1, where its coefficient is the dataset's scale."""
        utility = market.model.utility
        names = [utility.coefficients[k] for k in utility.spans.get(CONSTANT, ())]
        added = dict.fromkeys(names, 1.0) | ({ABSENT: BARRED} if ABSENT in utility.spans else {})
        theta = market.model.parameters.vector(fit.estimates | added)
        forecaster = cls(fit, market.spec, market.model, market.sample, theta, workers, market=market)
        if with_data is None:
            return forecaster
        return replace(
            forecaster, with_data=replace(with_data, model=market.model_of_data, warnings=forecaster.warnings)
        )

    @property
    def market_name(self) -> str:
        return self.market.name

    @cached_property
    def shoppers(self) -> Population:
        assert self.drawn is not None
        return replace(self.drawn, forecaster=self)

    def calibrated(self, tastes: Conditioning) -> Self:
        """Draw the shoppers' tastes, and solve for the constants."""
        drawn = drawn_in_turn(self) if self.with_data is None else draw_population(self, MARKET, tastes)
        if not (known := self.market.known.shares):
            return replace(self, drawn=drawn)
        calibration, scale = self._calibration(drawn), drawn.tastes.coefficients[0, self._places[0], 0]
        shares = np.array([known[name] for name in self._calibrated])
        shares = np.append(shares, 1 - shares.sum()) if self.market.known.outside else shares
        constants = self._solve(calibration, drawn.tastes, shares, np.zeros(len(known)), _EXACTLY)
        calibration.shares(drawn.tastes, constants)
        named = dict(zip(self._calibrated, constants.tolist(), strict=True))
        return replace(self, theta=self._with_constants(self.theta, constants / scale), constants=named, drawn=drawn)

    def completed(self, thetas: list[Floats]) -> list[Floats]:
        """Solve for each redraw's constants, so that it too gives the known shares."""
        if not self.constants:
            return thetas
        few, constants = self.shoppers.for_redraws(), np.array(list(self.constants.values()))
        calibration = self._calibration(few)
        shares = calibration.shares(few.redrawn(self.theta), constants)  # as these few draws have them

        def solved(theta: Floats) -> Floats:
            tastes = few.redrawn(self._with_constants(theta, np.ones(len(constants))))
            scale = tastes.coefficients[0, self._places[0], 0]
            return self._with_constants(theta, self._solve(calibration, tastes, shares, constants, _NEARLY) / scale)

        return [*map(solved, thetas)]

    def shock_warnings(self) -> list[str]:
        return self.market.sample.evidence.shock_warnings

    def history_of(self, name: str, rows: Ints) -> ChoiceArrays:
        assert self.with_data is not None
        source = self.with_data.sample.datasets[self.market.source]
        return self.with_data.history_of(source.name, people_of(source)[rows])

    def source_of(self, dataset: str) -> str:
        return self.market.source

    def shared_histories(self, name: str, rows: Ints) -> tuple[ChoiceArrays, ...]:
        assert self.with_data is not None
        source = self.with_data.sample.datasets[self.market.source]
        return self.with_data.shared_histories(source.name, people_of(source)[rows])

    def identified_in(self, name: str) -> Bools:
        assert self.with_data is not None
        return self.with_data.identified_in(self.market.source)

    @property
    def _calibrated(self) -> tuple[str, ...]:
        return self.model.utility.levels[CONSTANT].names[1:]

    @property
    def _places(self) -> Ints:
        return np.array(self.model.utility.spans[CONSTANT])

    @cached_property
    def _parameters(self) -> Ints:
        """The places in theta of the constants, (segments, products)."""
        names = {self.model.utility.coefficients[k] for k in self._places}
        own = [k for k, label in enumerate(self.model.parameters.labels.values()) if label.plain in names]
        return np.reshape(own, (-1, len(names)))

    def _with_constants(self, theta: Floats, values: Floats) -> Floats:
        theta = theta.copy()
        theta[self._parameters] = values
        return theta

    def _calibration(self, shoppers: Population) -> Calibration:
        dataset, occasions = self.target, shoppers.occasions
        choice_sets = dataset.choice_sets(occasions)
        is_known = choice_sets.as_filed(LABEL).is_in(self._calibrated).to_numpy() | ~choice_sets.inside
        choices = self.model.utility.encode(choice_sets.keeping(is_known), with_units=False)
        weights = dataset.demand_weight[occasions] * shoppers.stands_for.repeat(np.diff(shoppers.person_start))
        return Calibration(self.model.rule, choices, weights, self._places)

    def _solve(
        self, calibration: Calibration, tastes: TasteSample, shares: Floats, start: Floats, tolerance: float
    ) -> Floats:
        try:
            return calibration.solve(tastes, shares, start, tolerance)
        except NoConstantsError:
            raise SpecError(
                ("markets", self.market.name, "calibrate"),
                "no constants give these shares, as when more people are to buy some products than can find any of "
                "them. Check the shares against the availability, and against any displays and features.",
            ) from None
