"""The node features that a user adds to any set: the settings `problem_features` and `extra_features`."""

from typing import Any

from asmr import plugins
from asmr.envs.features.inputs import FeatureView
from asmr.envs.observation import FeatureColumns
from asmr.envs.settings import EnvSettings
from asmr.errors import InputError, unknown


def extra_columns(settings: EnvSettings, view: FeatureView) -> FeatureColumns:
    """Return the columns that follow those of the feature set."""
    columns: FeatureColumns = {}
    for name in settings.added_problem_features:
        if name not in view.problem.features:
            raise unknown("feature of the problem", name, view.problem.features)
        columns |= _checked_columns(f"problem's feature {name!r}", view.problem.features[name](view.mesh), view)
    for name in settings.extra_features:
        feature = plugins.load_function(name, "feature")
        columns |= _checked_columns(f"feature {name}", feature(view), view)
    return columns


def _checked_columns(label: str, result: Any, view: FeatureView) -> FeatureColumns:
    values = plugins.checked_numbers(result, f"the {label}")
    n_cells = len(view.mesh)
    if values.ndim not in (1, 2) or len(values) != n_cells:
        raise InputError(
            f"the {label} must have the shape (cells,) or (cells, k), but for {n_cells} cells it has {values.shape}"
        )
    return {f"{label}, column {number}": column for number, column in enumerate(values.reshape(n_cells, -1).T)}
