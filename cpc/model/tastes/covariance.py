"""The parameters of the random coefficients' spread, and the lower triangular factor S that they give."""

from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints
from cpc.errors import listing
from cpc.model.parameters.groups import AT_A_LIMIT, ParameterGroup
from cpc.model.parameters.labels import POSITIVE, Kind, Label, correlation_name, deviation_name


class Deviations(ParameterGroup):
    """Independent tastes. The optimiser sees either sign, so that the likelihood is smooth through zero."""

    adjective = "independent"

    @classmethod
    def of(cls, coefficients: list[Label], units: Floats) -> Self:
        labels = [
            Label(deviation_name(c.plain), Kind.DEVIATION, POSITIVE, 0.0, c.log_scale, subject=c.plain)
            for c in coefficients
        ]
        return cls("Deviations", labels, units)

    @cached_property
    def size(self) -> int:
        return sum(label.kind == Kind.DEVIATION for label in self.labels)

    @property
    def entries(self) -> tuple[Ints, Ints]:
        """The row and column in S that each parameter stands for: the diagonal, then any pairs."""
        diagonal, (columns, rows) = np.arange(self.size), np.triu_indices(self.size, 1)
        return np.append(diagonal, rows)[: len(self.names)], np.append(diagonal, columns)[: len(self.names)]

    def to_entries(self, internal: Floats) -> Floats:
        return internal

    def pull_back(self, internal: Floats, by_entries: Floats) -> Floats:
        """Rows of derivatives in the entries, as derivatives in the parameters."""
        return by_entries

    def start(self) -> Floats:
        return self.units * np.equal(*self.entries)

    def natural(self, internal: Floats) -> Floats:
        return np.append(np.abs(internal[: self.size]), internal[self.size :])

    def jacobian(self, internal: Floats) -> Floats:
        return np.diag(np.where((internal < 0) & np.equal(*self.entries), -1.0, 1.0))

    def problem(self, natural: Floats) -> str | None:
        if bad := [name for name, value in zip(self.names, natural[: self.size], strict=False) if value < 0]:
            return f"{listing(bad)} cannot be negative"
        if np.linalg.eigvalsh(self._correlations(natural)).min() < -1e-6:
            return (
                "the correlations are impossible: each lies in [-1, 1], and their matrix must be positive semidefinite"
            )
        return None

    def at_limit(self, natural: Floats) -> Bools:
        """A deviation near zero is not: the likelihood is smooth through it."""
        return np.not_equal(*self.entries) & (np.abs(natural) > 1 - AT_A_LIMIT)

    def _correlations(self, natural: Floats) -> Floats:
        matrix = self._matrix(natural)
        matrix = matrix + matrix.T
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def _matrix(self, values: Floats) -> Floats:
        matrix = np.zeros((self.size, self.size))
        matrix[self.entries] = values
        return matrix


class CholeskyFactor(Deviations):
    """Correlated tastes. The optimiser sees the entries of S, which stay smooth as correlations reach 1."""

    adjective = "correlated"

    @classmethod
    def of(cls, coefficients: list[Label], units: Floats) -> Self:
        labels = [*Deviations.of(coefficients, units).labels]
        for a, b in combinations(coefficients, 2):
            labels.append(
                Label(
                    correlation_name(a.plain, b.plain), Kind.CORRELATION, (-1.0, 1.0), 0.0, a.log_scale or b.log_scale
                )
            )
        rows = np.triu_indices(len(units), 1)[1]
        return cls("Deviations and correlations", labels, np.append(units, units[rows]))

    def natural(self, internal: Floats) -> Floats:
        factor = self._matrix(internal)
        deviations = np.linalg.norm(factor, axis=1)
        directions = factor / np.where(deviations > 0, deviations, 1.0)[:, None]
        return np.append(deviations, np.clip(directions @ directions.T, -1, 1)[self.entries][self.size :])

    def internal(self, natural: Floats) -> Floats:
        """Correlations that are impossible, as redrawn ones can be, give way to the nearest that are not."""
        values, vectors = np.linalg.eigh(self._correlations(natural))
        root = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0.0))).T).R.T
        root *= np.where(np.diag(root) < 0, -1.0, 1.0) / np.linalg.norm(root, axis=1, keepdims=True)
        return (np.abs(natural[: self.size, None]) * root)[self.entries]

    def jacobian(self, internal: Floats) -> Floats:
        steps = np.diag(1e-6 * self.units)
        return np.array([self.natural(internal + s) - self.natural(internal - s) for s in steps]).T / (
            2e-6 * self.units
        )


class Correlations(Deviations):
    """Correlated tastes of which some parameters are fixed, so that the optimiser must see them as they are named."""

    adjective = "correlated"

    @classmethod
    def of(cls, coefficients: list[Label], units: Floats) -> Self:
        free = CholeskyFactor.of(coefficients, units)
        return cls(free.section, free.labels, np.append(units, np.full(len(free.names) - len(units), 0.1)))

    def second_stage(self) -> Bools:
        """While the deviations are too small, correlations would run into their limits to make up for it."""
        return np.not_equal(*self.entries)

    def to_entries(self, internal: Floats) -> Floats:
        return (np.abs(internal[: self.size, None]) * self._root(internal))[self.entries]

    def pull_back(self, internal: Floats, by_entries: Floats) -> Floats:
        root, (rows, columns) = self._root(internal), self.entries
        by_factor = np.zeros((len(by_entries), self.size, self.size))
        by_factor[:, rows, columns] = by_entries
        by_deviations = (by_factor * root).sum(axis=2) * np.where(internal[: self.size] < 0, -1.0, 1.0)
        # Back through the Cholesky factor of the correlations.
        inner = np.tril(root.T @ (np.abs(internal[: self.size, None]) * by_factor)) * (1 - np.eye(self.size) / 2)
        inverse = np.linalg.inv(root) if np.isfinite(root).all() else root
        by_matrix = inverse.T @ (inner + inner.mT) @ inverse
        return np.hstack([by_deviations, by_matrix[:, rows[self.size :], columns[self.size :]]])

    def moved(self, natural: Floats, step: Floats) -> Floats:
        free = CholeskyFactor(self.section, self.labels, self.units)
        return free.natural(free.internal(natural + step))

    def _root(self, internal: Floats) -> Floats:
        """NaN for impossible correlations, which a line search then backs away from."""
        try:
            return np.linalg.cholesky(self._correlations(internal) + 1e-12 * np.eye(self.size))
        except np.linalg.LinAlgError:
            return np.full((self.size, self.size), np.nan)
