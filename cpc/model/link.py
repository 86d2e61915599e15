"""The dataset link: how the shared parameters become each person's inputs in one dataset."""

from dataclasses import dataclass

import numpy as np

from cpc.arrays import Floats, Ints


@dataclass(frozen=True)
class Link:
    """Parameter `parameter[j]`, times the person's covariate `covariate[j]`, is added to input `slot[j]`.

    Covariate 0 is the constant 1. Because the map is linear, derivatives are only ever taken in the inputs, and
    their cost does not grow with covariates and shifters.
    """

    parameter: Ints
    covariate: Ints
    slot: Ints
    n_inputs: int
    n_parameters: int

    def inputs(self, theta: Floats, covariates: Floats) -> Floats:
        table = np.zeros((covariates.shape[1], self.n_inputs))
        np.add.at(table, (self.covariate, self.slot), theta[self.parameter])
        return covariates @ table

    def scores(self, by_inputs: Floats, covariates: Floats) -> Floats:
        """Rows of derivatives in the inputs, as rows of derivatives in the parameters."""
        scores = np.zeros((len(by_inputs), self.n_parameters))
        scores[:, self.parameter] = by_inputs[:, self.slot] * covariates[:, self.covariate]
        return scores

    def gradient(self, by_inputs: Floats, covariates: Floats) -> Floats:
        """The sum of the scores."""
        gradient = np.zeros(self.n_parameters)
        gradient[self.parameter] = (covariates.T @ by_inputs)[self.covariate, self.slot]
        return gradient
