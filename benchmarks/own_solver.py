"""`adapt` and `refine` around external solvers."""

import itertools
import runpy
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from support.deck_samples import KINDS_OF_DECK, Model, corner_value
from support.external_problems import ExactProblem
from support.mesh_programs import in_calculix

import asmr
from asmr.adaptivity.adapters.metric import MetricRemesher
from asmr.adaptivity.controllers.budget import ScheduledBudget
from asmr.adaptivity.external.calculix import PEAK, CalculiX
from asmr.adaptivity.external.convergence import RichardsonEstimator
from asmr.adaptivity.external.indicators import FieldIndicators
from asmr.adaptivity.external.initial_mesh import InitialMesh
from asmr.adaptivity.external.output import SolverOutput
from asmr.adaptivity.external.programs import ExternalProgram
from asmr.adaptivity.external.solver import run_external
from asmr.adaptivity.policy import Policy, PolicySizer
from asmr.estimators.distribution import primary_field
from asmr.estimators.mesh_solution import MeshSolution
from asmr.evaluation import sizing
from asmr.evaluation.curves import error_ratio
from asmr.evaluation.measure import measure
from asmr.evaluation.sizing import SizingMethod, SizingMethodSet
from asmr.formats.mesh_writing import write_mesh
from asmr.meshes.mesh import Mesh
from asmr.meshes.refinement import refine_uniformly
from asmr.meshes.remesh.remesher import Remesher

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples" / "solvers"
_SHAFT_PEAK = 191.83  # NGSolve's, as an axisymmetric model
_PROBLEMS = 30
_ESTIMATE_SEEDS = {2: range(1000, 1060), 3: range(1060, 1064)}  # by dimension; the estimate was fitted to other seeds


def shaft() -> dict:
    """Adapt the shaft around CalculiX, beside uniform refinement. The wall time includes asmr's work between runs."""
    results = {}
    for improve, options in [(asmr.adapt, {}), (asmr.refine, {"elements": 6000}), (asmr.adapt, {"tolerance": "1.5%"})]:
        start = time.perf_counter()
        result = improve(EXAMPLES / "shaft.inp", solver="calculix", **options)
        last = result.history[-1]
        row = _row(last.quantities[PEAK].value, last.unknowns or 0, time.perf_counter() - start)
        results[f"{result.method} {options}"] = row | {"runs": result.solves, "stated": last.error}
    for curved, splits in itertools.product((False, None), (1, 2)):
        initial = InitialMesh.of(EXAMPLES / "shaft.inp", curved)
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            answer = CalculiX([], initial, None).solve(refine_uniformly(initial.mesh, splits), Path(folder), None)
            seconds = time.perf_counter() - start
        name = f"uniform {splits}, on the {'smoothed' if curved is None else 'quadratic'} surfaces"
        results[name] = _row(answer.quantities[PEAK], answer.fields["displacement"].size, seconds)
    return results


def _row(peak: float, unknowns: int, seconds: float) -> dict:
    return {"peak": f"{peak:.2f}", "error": peak / _SHAFT_PEAK - 1, "unknowns": unknowns, "seconds": seconds}


def decks() -> dict:
    """Measure, for each deck of the tests, the change of its total load and a far corner's error over the first."""
    results: dict = {}
    for name, (kind, text_of) in KINDS_OF_DECK.items():
        with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
            deck = Path(scratch, "first.inp")
            deck.write_text(text_of(Model(kind)))
            initial = asmr.read_mesh(deck)
            write_mesh(
                deck.with_stem("fine"),
                refine_uniformly(initial, 8 - initial.dim - initial.tags.order - initial.dim // 3),
            )
            (total, coarse), (_, fine) = (corner_value(in_calculix(path)) for path in (deck, deck.with_stem("fine")))
            for command in ("adapt", "refine"):
                getattr(asmr, command)(initial, solver="calculix", elements=1000).save(deck.with_stem(command))
                new_total, value = corner_value(in_calculix(deck.with_stem(command)))
                load_change = float(np.abs(new_total / total - 1).max())
                results[f"{name}, {command}"] = {"load": load_change, "error": abs((value - fine) / (coarse - fine))}
    return results


def navier_stokes() -> dict:
    """Run the example, and compare its drag with the benchmark's published value."""
    result = runpy.run_path(str(EXAMPLES / "navier_stokes.py"))["main"]()
    return {
        "error": result.quantities["drag"].value / 5.579535 - 1,
        "elements": result.elements,
        "solves": result.solves,
    }


def estimates() -> dict:
    """Compare the stated errors with the true ones, in every solve from the third, on problems with exact answers."""
    ratios: dict[str, list[float]] = {}
    is_erratic: dict[str, list[bool]] = {}
    for dim, seeds in _ESTIMATE_SEEDS.items():
        for seed in seeds:
            problem = ExactProblem.seeded(seed, dim)
            improve = asmr.adapt if seed % 3 else asmr.refine
            elements = 8000 // problem.degree ** (dim - 1)
            with warnings.catch_warnings(action="ignore"), _erratic_names_by_solve() as erratic_names:
                result = improve(problem.mesh, solver=problem.solve, field="u", tolerance=1e-4, elements=elements)
            for name, answer in problem.answers.items():
                found = [solve.quantities[name] for solve in result.history[2:]]
                ratios.setdefault(name.split()[0], []).extend(abs(each.value - answer) / each.error for each in found)
                is_erratic.setdefault(name.split()[0], []).extend(name in names for names in erratic_names[2:])
    return {kind: _understatement(np.array(ratios[kind]), np.array(is_erratic[kind])) for kind in ratios}


@contextmanager
def _erratic_names_by_solve() -> Iterator[list[list[str]]]:
    """Record, after each solve, the quantities that would be warned of if they converged there."""
    names = []
    estimate = RichardsonEstimator.estimate

    def estimate_and_record(estimator: RichardsonEstimator, solution: Any) -> Any:
        result = estimate(estimator, solution)
        names.append(estimator.erratic_quantities())
        return result

    with mock.patch.object(RichardsonEstimator, "estimate", estimate_and_record):
        yield names


def _understatement(true_over_stated: np.ndarray, is_erratic: np.ndarray) -> dict:
    return {
        "estimates": len(true_over_stated),
        "too_small": np.mean(true_over_stated > 1),
        "too_small_twice": np.mean(true_over_stated > 2),
        "too_small_and_warned": int(is_erratic[true_over_stated > 1].sum()),
        "sound_but_warned": is_erratic[true_over_stated <= 1].mean(),
        "worst": true_over_stated.max(),
        "median_overstatement": 1 / np.median(true_over_stated),
    }


@dataclass
class _OurSolverAsExternal(ExternalProgram):
    """Stands in for a user's solver: it returns the solution, and no error estimate."""

    problem: Any

    def solve(self, mesh: Mesh, folder: Path, previous: SolverOutput | None) -> SolverOutput:
        return SolverOutput(mesh, {"u": primary_field(MeshSolution(self.problem, mesh))[0]})


@dataclass(frozen=True)
class _AdaptFromSolution:
    """A `BudgetLoop` that sees only the solution, as it does with an external solver."""

    steps: int
    gradient: bool

    def __call__(self, problem: asmr.Problem, elements: int) -> MeshSolution:
        initial = InitialMesh(problem.mesh, degree=1)
        program = _OurSolverAsExternal(problem)
        estimator = RichardsonEstimator(FieldIndicators(["u"], None, self.gradient), initial, None, program)
        adapter = MetricRemesher(PolicySizer.shipped(2), Remesher(problem.mesh))
        controller = ScheduledBudget(lambda history: elements, self.steps, adapter.planned_count)
        history = run_external(initial, program, estimator, controller, adapter)
        return MeshSolution(problem, history.last.mesh)


def solution_alone() -> dict:
    """Compare adapting from the solution alone with `adapt` on our estimator, and with Mmg's best Hessian loop."""
    results = {}
    for name in ("poisson", "laplace", "elasticity"):
        method_set = SizingMethodSet(name, 2)
        ours = method_set.policy("estimator", Policy.shipped_for_sizes(2))
        tried = [method_set.baseline(sizer) for sizer in ("hessian", "hessian-stretched")]
        hessian = min(tried, key=lambda method: method_set.tuned[method.name]["validation_error"])
        alone = [
            SizingMethod(f"{n} steps", _AdaptFromSolution(n, name == "elasticity"), method_set.budgets) for n in (3, 4)
        ]
        *curves, with_estimator, with_hessian = measure(
            name, [*alone, ours, hessian], _PROBLEMS, "evaluation", sizing.measure_problem
        )
        for curve in curves:
            ratios = {
                other.method: error_ratio(curve, other, method_set.counts) for other in (with_estimator, with_hessian)
            }
            results[f"{name}, {curve.method}"] = ratios
    return results
