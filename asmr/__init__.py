"""Adaptive mesh refinement for finite elements, learned by swarm reinforcement learning.

The names in `__all__` are the public interface. Each is imported on first use, so that refining never loads Ray.
"""

import importlib
from typing import Any

from asmr.caches import give_numba_a_cache as _give_numba_a_cache
from asmr.errors import InputError

_give_numba_a_cache()

_HOMES = {
    "load_problem": "formats.problem_file",
    "refine": "adaptivity.refine",
    "adapt": "adaptivity.adapt",
    "Result": "adaptivity.result",
    "IncompleteRunError": "adaptivity.result",
    # Own equations, tasks and parts of the method.
    "Problem": "fem.problem.problem",
    "Boundary": "fem.problem.conditions",
    "Material": "fem.problem.materials",
    "Quantity": "fem.problem.quantities",
    "Equation": "fem.equations.equation",
    "Poisson": "fem.equations",
    "Heat": "fem.equations",
    "Elasticity": "fem.equations",
    "Stokes": "fem.equations",
    "FormEquation": "fem.equations.forms",
    "read_mesh": "formats.mesh_reading",
    "read_geometry": "meshes.geometry.cad",
    "mesh_polygon": "meshes.geometry.polygons",
    "from_skfem": "meshes.scikit",
    "Task": "envs.tasks.task",
    "check_task": "envs.tasks.checks",
    "check_parts": "algorithms.checks",
    # RLlib.
    "connect": "algorithms.runtime",
    "ASMR": "algorithms.rllib",
    "ASMRConfig": "algorithms.rllib",
    "ASMRDQN": "algorithms.rllib",
    "ASMRDQNConfig": "algorithms.rllib",
    "SwarmEnv": "envs.swarm",
    "ElementAgentsEnv": "envs.multi_agent",
}
__all__ = ["InputError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'asmr' has no attribute {name!r}")
    return getattr(importlib.import_module(f"asmr.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
