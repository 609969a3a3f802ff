"""The result of clustering."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from h2twin.clustering.days import Days
from h2twin.series.series import Floats, Ints


@dataclass(frozen=True, eq=False)
class Clusters:
    """Representative days, numbered in the order in which they first occur."""

    days: Days
    assignment: Ints
    """The cluster of each real day, in order."""
    profiles: Mapping[str, Floats]
    """Each series as an array of clusters × slots."""

    @classmethod
    def of(cls, days: Days, labels: Ints, *, spread: float = 0.0) -> Self:
        """Days with one label become their mean, slot by slot.

        A mean day is flatter than its members. At a `spread` of 1 it takes their duration curve
        instead, laid out in the order of the mean's own highs and lows; below that, a blend.
        """
        _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
        assignment = np.argsort(np.argsort(firsts))[inverse]
        members = [assignment == number for number in range(len(firsts))]
        profiles = {
            name: np.array([_representative(profile[rows], spread) for rows in members])
            for name, profile in days.profiles.items()
        }
        return cls(days, assignment, profiles)

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def weights(self) -> Ints:
        """How many real days each cluster stands for."""
        return np.bincount(self.assignment)

    def rebuilt(self, name: str) -> Floats:
        """A series on its real steps, with each day replaced by its representative."""
        return self.profiles[name][self.assignment[self.days.day], self.days.slot]

    @cached_property
    def errors(self) -> dict[str, dict[str, float]]:
        """Of each rebuilt series against the real one, in its own unit."""
        return {name: _errors(real, self.rebuilt(name)) for name, real in self.days.values.items()}

    def summary(self) -> dict[str, object]:
        """What `cluster --json` prints."""
        return {
            "n_clusters": len(self),
            "n_days": len(self.days),
            "timezone": self.days.timezone,
            "step_minutes": self.days.step_h * 60,
            "dates": [str(day) for day in self.days.dates],
            "assignment": self.assignment.tolist(),
            "weights": self.weights.tolist(),
            "representatives": {name: each.tolist() for name, each in self.profiles.items()},
            "errors": self.errors,
            "notes": list(self.days.notes),
        }


def _representative(members: Floats, spread: float) -> Floats:
    mean = members.mean(axis=0)
    curve = np.sort(members, axis=None).reshape(-1, len(members)).mean(axis=1)
    return np.asarray(mean + spread * (curve[np.argsort(np.argsort(mean, kind="stable"))] - mean))


def _errors(real: Floats, rebuilt: Floats) -> dict[str, float]:
    miss = rebuilt - real
    return {
        "rmse": float(np.sqrt(np.mean(miss**2))),
        "mae": float(np.abs(miss).mean()),
        "largest": float(np.abs(miss).max()),
        "bias": float(miss.mean()),
        "duration_curve_rmse": float(np.sqrt(np.mean((np.sort(rebuilt) - np.sort(real)) ** 2))),
    }
