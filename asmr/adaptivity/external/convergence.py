"""The errors of a user's quantities, by Richardson extrapolation from one solve to the next."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from asmr import user_warnings
from asmr.adaptivity.error_formulas import geometric_tail, richardson_error
from asmr.adaptivity.external.indicators import ExternalEstimate, IndicatorSource, field_size
from asmr.adaptivity.external.initial_mesh import InitialMesh
from asmr.adaptivity.external.point_values import SINGLE_PRECISION, PointValues, last_digit
from asmr.adaptivity.external.programs import ExternalProgram
from asmr.adaptivity.external.solution import ExternalSolution
from asmr.adaptivity.loop import Estimator
from asmr.adaptivity.singularities import Singularity, peak_keeps_rising
from asmr.adaptivity.summaries import Estimate, Solve
from asmr.errors import InputError
from asmr.formats.names import format_names
from asmr.meshes.transfer.interpolation import interpolation_matrix

_MIN_SOLVES = 3  # two could agree by chance
# Whatever the indicators say, the error is taken to fall as the mean cell size does, within this range of factors.
# Without a floor, two meshes with equal indicators would give an infinite error.
_MIN_ERROR_RATIO_RANGE = (1.05, 1.33)
# A derivative at a point scatters from mesh to mesh by a good part of the gradient's error, and an integral by less.
# A relative change of over this fraction of that error counts as scatter. It is low, since a miss costs more than a
# needless warning does.
_MAX_SMOOTH_CHANGE = 0.002
_MAX_FIELD_VALUE = 1e150  # the indicators square a field, which must not overflow
_TINY = 1e-300


@dataclass(frozen=True)
class _SolveRecord:
    estimate: ExternalEstimate
    field_change: float  # since the solve before, relative to the field

    @property
    def quantities(self) -> dict[str, float]:
        return self.estimate.output.quantities

    @property
    def mean_cell_size(self) -> float:
        mesh = self.estimate.output.mesh
        return len(mesh) ** (-1 / mesh.dim)


class RichardsonEstimator(Estimator[ExternalSolution, ExternalEstimate]):
    """Takes indicators from a source, and estimates the quantities' errors from how they changed over the last solves.

    We cannot solve a user's problem again with a higher degree. Nor is its order of convergence known, so the ratio of
    the errors on two meshes is taken from the ratio of their indicators.
    """

    def __init__(
        self, source: IndicatorSource, initial: InitialMesh, tolerance: float | None, program: ExternalProgram
    ) -> None:
        self._source = source
        self._initial = initial
        self._tolerance = tolerance
        self._program = program
        self._point_values = PointValues(initial.degree)
        self._records: list[_SolveRecord] = []
        self._located: set[str] = set()  # the quantities that were last found to be a field's value at a point
        self.lacks_digits = False  # whether the solver prints too few digits for the tolerance

    def estimate(self, solution: ExternalSolution) -> ExternalEstimate:
        estimate = self._source.estimate(solution.output, self._initial.regions(solution.mesh))
        self._check_comparable(estimate)
        quantities = solution.output.quantities
        needs_field_change = self._records and not quantities
        field_change = _field_change(self._records[-1].estimate, estimate) if needs_field_change else math.inf
        self._records.append(_SolveRecord(estimate, field_change))
        estimate.summary = self._summary(estimate)
        return estimate

    def is_within_tolerance(self, relative_error: float) -> bool:
        return len(self._records) >= _MIN_SOLVES and relative_error <= (self._tolerance or 0)

    def erratic_quantities(self) -> list[str]:
        """Name the quantities that scatter as a derivative at a point does, and that were found in no field.

        Only their own few values tell of their errors, and those can agree by chance.
        """
        if len(self._records) < _MIN_SOLVES or not self._program.may_give_point_values:
            return []
        return [name for name in self._records[-1].quantities if name not in self._located and self._scatters(name)]

    def warn_of_erratic_quantities(self) -> None:
        """Warn of those that the last solve calls converged."""
        estimates = self._records[-1].estimate.summary.quantities
        if names := [name for name in self.erratic_quantities() if estimates[name].converged]:
            user_warnings.warn(
                f"the error of {format_names(names)} may be many times that stated: it changes from mesh to mesh as a "
                "derivative or a stress at a point does, which extrapolation cannot follow; if it is one, return it "
                "as a nodal field too, and take the number from that"
            )

    def _scatters(self, name: str) -> bool:
        size = abs(self._records[-1].quantities[name])
        for earlier, later in itertools.pairwise(self._records[-_MIN_SOLVES:]):
            change = abs(later.quantities[name] - earlier.quantities[name])
            if change > size * max(_MAX_SMOOTH_CHANGE * self._gradient_error(earlier), SINGLE_PRECISION):
                return True
        return False

    def _gradient_error(self, record: _SolveRecord) -> float:
        """Return the relative error of the fields' gradients, roughly. A user's indicator does not tell it."""
        if record.estimate.has_own_units:
            return record.mean_cell_size**self._initial.degree
        return record.estimate.indicator_norm

    def _check_comparable(self, estimate: ExternalEstimate) -> None:
        names = estimate.output.quantities.keys()
        if self._records and (changed_names := names ^ self._records[-1].quantities.keys()):
            raise InputError(f"its quantities are not those of the last solve: {format_names(changed_names)}")
        for name in estimate.field_names:
            _check_not_spoiled(name, estimate, self._records[-1].estimate if self._records else None)
        if self._tolerance is not None and not names and not estimate.field_names:
            raise InputError("a tolerance needs a field or a quantity, and an indicator is neither")

    def _summary(self, estimate: ExternalEstimate) -> Solve:
        quantities = {}
        relative_errors = []
        errors_around_points = self._errors_around_points()
        self._located = set(errors_around_points)
        for name, value in estimate.output.quantities.items():
            if (singularity := self._singularity(name)) is not None:
                quantities[name] = Estimate(value, math.inf, converged=False, note=singularity.note)
                continue
            error = self._quantity_error(name) + errors_around_points.get(name, 0.0)
            relative_error = error / (estimate.reference_values.get(name, abs(value)) or _TINY)
            converged = None if self._tolerance is None else self.is_within_tolerance(relative_error)
            quantities[name] = Estimate(value, error, converged)
            relative_errors.append(relative_error)
        largest_error = max(relative_errors, default=None) if quantities else self._field_error()
        return Solve(len(estimate.output.mesh), estimate.unknowns, largest_error, quantities)

    def _quantity_error(self, name: str) -> float:
        values = [record.quantities[name] for record in self._records[-_MIN_SOLVES:]]
        if len(values) < 2:
            return math.inf
        error = _extrapolated_error(self._records, name)
        is_unchanged = len(values) == _MIN_SOLVES and error == 0
        if self._program.prints_quantities and any(values):  # the last digit limits their accuracy
            rounding = min(last_digit(value) for value in values if value) / 2
            self.lacks_digits |= is_unchanged and rounding > (self._tolerance or 1) * abs(values[-1])
            error += rounding
        return error + SINGLE_PRECISION * abs(values[-1])

    def _errors_around_points(self) -> dict[str, float]:
        """For each quantity that is a field's value at a point, extrapolate the changes of the field around it."""
        if len(self._records) < _MIN_SOLVES or not self._program.may_give_point_values:
            return {}
        *earlier, latest = self._records[-_MIN_SOLVES:]
        ratios = [_error_ratio(old, latest) for old in earlier]
        changes_by_name = self._point_values.changes_around([record.estimate.output for record in self._records])
        return {name: max(map(richardson_error, changes, ratios)) for name, changes in changes_by_name.items()}

    def _field_error(self) -> float:
        if len(self._records) < 2:
            return math.inf
        return richardson_error(self._records[-1].field_change, _error_ratio(*self._records[-2:]))

    def _singularity(self, name: str) -> Singularity | None:
        records = [record for record in self._records if name in record.estimate.suspected_singularities]
        if not records:
            return None
        suspects = [record.estimate.suspected_singularities[name] for record in records]
        values = [record.quantities[name] for record in records]
        return suspects[-1] if peak_keeps_rising([suspect.cell_size for suspect in suspects], values) else None


def _extrapolated_error(records: list[_SolveRecord], name: str) -> float:
    """Return a quantity's error in the last of these solves, from its changes over the last two or three."""
    *earlier, latest = records[-_MIN_SOLVES:]
    value = latest.quantities[name]
    error = max(richardson_error(abs(value - old.quantities[name]), _error_ratio(old, latest)) for old in earlier)
    if len(earlier) == 1:
        return error
    # A value that drifts one way may converge more slowly than the indicators do.
    first, second = (old.quantities[name] for old in earlier)
    return max(error, geometric_tail(second - first, value - second))


def _error_ratio(earlier: _SolveRecord, later: _SolveRecord) -> float:
    """Return the error of an earlier solve over that of a later one."""
    min_ratio = float(np.clip(earlier.mean_cell_size / later.mean_cell_size, *_MIN_ERROR_RATIO_RANGE))
    return max(earlier.estimate.indicator_norm / (later.estimate.indicator_norm + _TINY), min_ratio)


def _check_not_spoiled(name: str, latest: ExternalEstimate, previous: ExternalEstimate | None) -> None:
    """Refuse a field whose indicators vanish for another reason than accuracy. That would pass for convergence."""
    values, _ = latest.output.nodal_values(name)
    if np.abs(values).max() > _MAX_FIELD_VALUE:
        raise InputError(f"{name!r} has values so large that their squares overflow")
    if previous is None or name not in previous.field_names or np.ptp(values, axis=0).any():
        return
    old_values, _ = previous.output.nodal_values(name)
    if np.ptp(old_values, axis=0).max() > SINGLE_PRECISION * np.abs(old_values).max():
        raise InputError(f"{name!r} is the same everywhere, and was not in the solve before")


def _field_change(previous: ExternalEstimate, latest: ExternalEstimate) -> float:
    """Return the largest relative change, in the L2 norm, of the fields that are adapted on."""
    changes = []
    for name in (name for name in latest.field_names if name in previous.field_names):
        old_values, old_dofs = previous.output.nodal_values(name)
        values, dofs = latest.output.nodal_values(name)
        if old_values.shape[1] != values.shape[1]:
            raise InputError(f"{name!r} has {values.shape[1]} components, and before had {old_values.shape[1]}")
        squared_differences = ((interpolation_matrix(old_dofs, dofs) @ old_values - values) ** 2).sum(axis=1)
        squared_norm = dofs.mesh.volumes @ squared_differences[dofs.cells].mean(axis=1)
        changes.append(math.sqrt(squared_norm) / field_size(values, dofs))
    return max(changes, default=math.inf)
