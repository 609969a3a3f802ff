"""A linear program whose bounds and right-hand sides are linear in the sizes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array, hstack, vstack

from h2twin.assets.context import Miss
from h2twin.milp.model import Indices, Program
from h2twin.series.series import Floats


class Affine(NamedTuple):
    """A vector as a function of the shares: each size over its largest value."""

    constant: Floats
    slopes: csc_array

    def at(self, shares: Floats) -> Floats:
        return np.asarray(self.constant + self.slopes @ shares)

    def extended(self, constants: Floats) -> "Affine":
        slopes = vstack([self.slopes, csc_array((len(constants), self.slopes.shape[1]))])
        return Affine(np.append(self.constant, constants), csc_array(slopes))


@dataclass(frozen=True, eq=False)
class SizedProgram:
    cost: Floats
    matrix: csr_array
    step: Indices
    highest: Floats
    """Upper bounds that hold at every size."""
    low: Affine
    high: Affine
    row_low: Affine
    row_high: Affine
    offset: Affine
    misses: Sequence[Miss]
    """The demands that it may miss, at no cost as yet."""

    def at(self, shares: Floats) -> Program:
        return Program(
            cost=self.cost,
            offset=float(self.offset.at(shares)[0]),
            matrix=self.matrix,
            row_low=self.row_low.at(shares),
            row_high=self.row_high.at(shares),
            low=self.low.at(shares),
            high=np.minimum(self.high.at(shares), self.highest),
            integer=np.zeros(len(self.cost), bool),
            step=self.step,
        )

    def slope(self, shares: Floats, reduced_costs: Floats, duals: Floats) -> Floats:
        """Of the optimum in each share, from its dual solution."""
        is_moving = self.high.at(shares) <= self.highest
        return np.asarray(
            self.low.slopes.T @ reduced_costs.clip(min=0)
            + self.high.slopes.T @ (reduced_costs.clip(max=0) * is_moving)
            + self.row_low.slopes.T @ duals.clip(min=0)
            + self.row_high.slopes.T @ duals.clip(max=0)
            + self.offset.slopes.T @ np.ones(1)
        )

    def with_slacks(self) -> "SizedProgram":
        """With two more variables for each row, at no cost as yet, by which it may be broken."""
        entries, height = self.matrix.tocoo(), self.matrix.shape[0]
        step, nothing = np.zeros(height, np.int64), np.zeros(2 * height)
        step[entries.row] = self.step[entries.col]
        return replace(
            self,
            cost=np.append(self.cost, nothing),
            matrix=csr_array(hstack([self.matrix, eye_array(height), -eye_array(height)])),
            step=np.concatenate([self.step, step, step]),
            highest=np.append(self.highest, nothing + np.inf),
            low=self.low.extended(nothing),
            high=self.high.extended(nothing + np.inf),
        )
