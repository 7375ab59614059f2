"""Error against element count, and the ratio between two such curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import trim_mean

from asmr.envs.errors import METRICS

COLUMNS = ("elements", *METRICS, "seconds")
COUNTS = (500, 1000, 2000, 4000)
NEGLIGIBLE = 1e-11  # a mesh that is the reference itself has no error but rounding
_RESAMPLES = 500


@dataclass(frozen=True, eq=False)
class Curve:
    method: str
    seed: int | None  # None for a heuristic
    parameters: np.ndarray  # (S,)
    results: np.ndarray  # (problems, S, COLUMNS)

    @cached_property
    def points(self) -> np.ndarray:
        """(S, COLUMNS): interquartile means over the problems."""
        return trim_mean(self.results, 0.25, axis=0)

    @cached_property
    def resampled(self) -> np.ndarray:
        """The elements and squared errors of `points` for bootstrap draws of the problems, the same for all curves."""
        draws = np.random.default_rng(0).integers(len(self.results), size=(_RESAMPLES, len(self.results)))
        return trim_mean(self.results[:, :, :2][draws], 0.25, axis=1)

    def errors_at(self, counts: np.ndarray, metric: str = METRICS[0]) -> np.ndarray:
        return interpolate(self.points[:, 0], self.points[:, COLUMNS.index(metric)], counts)


def interpolate(elements: np.ndarray, errors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Log-log, and NaN where a count is out of reach."""
    order = np.argsort(elements)
    order = order[errors[order] > NEGLIGIBLE]
    if not len(order):
        return np.full(len(counts), np.nan)
    return np.exp(np.interp(np.log(counts), np.log(elements[order]), np.log(errors[order]), left=np.nan, right=np.nan))


def error_ratio(curve: Curve, rival: Curve, counts: np.ndarray, metric: str = METRICS[0]) -> dict:
    """The geometric mean of the curve's error over the rival's, at those of the counts that both reach.

    The squared error's comes with a 95% bootstrap interval over the problems.
    """
    logs = np.log(curve.errors_at(counts, metric) / rival.errors_at(counts, metric))
    reached = np.isfinite(logs)
    result = {
        "ratio": float(np.exp(logs[reached].mean())) if reached.any() else None,
        "out_of_reach": counts[~reached].tolist(),
    }
    if reached.any() and metric == METRICS[0]:
        ours, theirs = (
            np.array([interpolate(draw[:, 0], draw[:, 1], counts[reached]) for draw in c.resampled])
            for c in (curve, rival)
        )
        logs = np.log(ours / theirs)
        means = np.nanmean(logs[np.isfinite(logs).any(axis=1)], axis=1)
        result["interval"] = np.exp(np.percentile(means, [2.5, 97.5])).tolist()
    return result
