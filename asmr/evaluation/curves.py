"""Error against element count, and the ratio between two such curves."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import trim_mean

from asmr.envs.errors import METRICS

COLUMNS = ("elements", *METRICS, "seconds")
COUNTS = (500, 1000, 2000, 4000)
_RESAMPLES = 500


@dataclass(frozen=True, eq=False)
class Curve:
    method: str
    seed: int | None
    parameters: np.ndarray  # (S,)
    results: np.ndarray  # (problems, S, COLUMNS)

    def points(self, problems: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(S, COLUMNS): interquartile means over the problems."""
        return trim_mean(self.results[problems], 0.25, axis=0)

    def errors_at(self, counts: np.ndarray, metric: str = METRICS[0], problems: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Interpolated log-log; NaN where a count is out of reach."""
        points = self.points(problems)[:, [0, COLUMNS.index(metric)]]
        # A mesh that is the reference itself has no error but rounding, which says nothing of the curve's slope.
        points = np.log(points[points[:, 1] > 1e-12 ** (1 + (metric == METRICS[0]))])
        if not len(points):
            return np.full(len(counts), np.nan)
        points = points[np.argsort(points[:, 0])]
        return np.exp(np.interp(np.log(counts), *points.T, left=np.nan, right=np.nan))


def error_ratio(curve: Curve, rival: Curve, counts: np.ndarray, metric: str = METRICS[0]) -> dict:
    """The geometric mean of the curve's error over the rival's, with a 95% bootstrap interval over the problems."""

    def log_ratios(at: np.ndarray, problems: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.log(curve.errors_at(at, metric, problems) / rival.errors_at(at, metric, problems))

    reached = np.isfinite(log_ratios(counts))
    result = {"ratio": None, "interval": None, "counts": counts[reached].tolist(), "out_of_reach": counts[~reached].tolist()}
    if reached.any():
        draws = np.random.default_rng(0).integers(len(curve.results), size=(_RESAMPLES, len(curve.results)))
        resampled = np.array([log_ratios(counts[reached], draw) for draw in draws])
        means = np.nanmean(resampled[np.isfinite(resampled).any(axis=1)], axis=1)
        result["ratio"] = float(np.exp(log_ratios(counts[reached]).mean()))
        result["interval"] = np.exp(np.percentile(means, [2.5, 97.5])).tolist()
    return result
