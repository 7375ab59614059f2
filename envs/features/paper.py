"""The node features of the paper (its section "Observation Graph")."""

from asmr.envs.features.inputs import FeatureInputs
from asmr.envs.observation import FeatureColumns


def columns(inputs: FeatureInputs) -> FeatureColumns:
    """Return the paper's features.

    They are the mean and the standard deviation of each solution component over the element's vertices, the element's
    volume, the step, the task's own features, and alpha unless it is fixed.
    """
    mesh = inputs.mesh
    vertex_values = inputs.solution.T.take(mesh.cells.T, axis=1)  # shape (n_components, dim + 1, n_cells)

    features: FeatureColumns = {}
    for component, means in enumerate(vertex_values.mean(axis=1)):
        features[f"mean {component}"] = means
    for component, deviations in enumerate(vertex_values.std(axis=1)):
        features[f"deviation {component}"] = deviations
    features["volume"] = mesh.volumes
    features["step"] = inputs.step
    for name, task_feature in inputs.problem.features.items():
        features[f"task's {name}"] = task_feature(mesh)
    if inputs.parameter_varies:
        features["alpha"] = inputs.parameter
    return features
