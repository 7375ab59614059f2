"""An independent solver of the generated problems: scikit-fem on a fitted mesh, with no code of asmr.

It reads a problem's keys and expressions, so it checks their spelling as well as the formula of the answer.
"""

import ast
import functools
from typing import Any

import numpy as np
import scipy.sparse as sparse
import skfem
from scipy.sparse.linalg import cg, splu
from skfem.helpers import ddot, div, dot, grad, sym_grad

from support.hostile.case import Case
from support.hostile.domains import WALL_NAMES
from support.hostile.fitted_meshes import fitted_hexahedra, fitted_triangles

NAMES = {name: getattr(np, name) for name in ("pi", "sin", "cos", "exp", "log", "sqrt", "abs", "sign", "floor")}
NAMES |= {"hypot": np.hypot, "atan2": np.arctan2, "min": np.minimum, "max": np.maximum, "where": np.where}
N_TIME_STEPS = 30


class _TestsAsNumbers(ast.NodeTransformer):
    """Rewrites comparisons, `and`, `or` and `not` as arithmetic on arrays of 0 and 1."""

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        operands = [ast.unparse(operand) for operand in (node.left, *node.comparators)]
        symbols = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
        links = [
            f"(abs(({a}) - ({b})) < 1e-11)" if isinstance(op, ast.Eq) else f"(({a}) {symbols[type(op)]} ({b}))"
            for a, op, b in zip(operands, node.ops, operands[1:])
        ]
        return ast.parse("1.0*" + "*".join(links), mode="eval").body

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        joined = ("*" if isinstance(node.op, ast.And) else "+").join(f"({ast.unparse(v)})" for v in node.values)
        return ast.parse(f"sign({joined})", mode="eval").body

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return ast.BinOp(ast.Constant(1), ast.Sub(), node.operand) if isinstance(node.op, ast.Not) else node


def evaluate(expression: Any, points: np.ndarray) -> np.ndarray:
    """Evaluate a number, an expression or a list of them, at points of shape (dim, ...)."""
    if isinstance(expression, list):
        return np.array([evaluate(component, points) for component in expression])
    tree = _TestsAsNumbers().visit(ast.parse(str(expression).replace("^", "**"), mode="eval"))
    return eval(ast.unparse(tree), NAMES | dict(zip("xyz", points))) + np.zeros(points.shape[1:])


class Reference:
    """The solution of a problem with quadratic elements."""

    def __init__(self, case: Case) -> None:
        self.case, self.keys = case, case.content
        self.is_vector = self.keys["equation"] in ("elasticity", "stokes")
        if case.dim == 2:
            self.mesh, self.sides = fitted_triangles(case)
            self.element = skfem.ElementVector(skfem.ElementTriP2()) if self.is_vector else skfem.ElementTriP2()
        else:
            self.mesh, self.element = fitted_hexahedra(case), skfem.ElementHex2()
        self.basis = skfem.Basis(self.mesh, self.element, intorder=4)
        if case.dim == 3:  # small cells far from the origin do not reach the default tolerance
            self.basis.mapping.invF = functools.partial(self.basis.mapping.invF, newton_tol=1e-7)
        self.held_walls: list[np.ndarray] = []
        self.u, self.reactions = self._solve()

    def value(self, quantity: dict[str, Any]) -> float:
        if "at" in quantity:
            return self._at(quantity["field"], np.array(quantity["at"], float))
        if "group" in quantity or "==" in quantity.get("where", ""):
            facets = self._facets(quantity)
            is_held_wall = any(np.array_equal(facets, wall) for wall in self.held_walls)
            if is_held_wall and (quantity["field"], quantity["take"]) == ("flux", "integral"):
                return self.reactions[self.basis.get_dofs(facets).all()].sum()  # more accurate than the gradient
            basis = self._facet_basis(facets)
        else:
            inside = evaluate(quantity.get("where", 1), np.array(self.basis.global_coordinates())).mean(axis=1) > 0.5
            basis = self.basis.with_elements(np.flatnonzero(inside))
        if quantity["take"] in ("max", "min"):
            is_cells = isinstance(basis, skfem.CellBasis)
            dofs = basis.element_dofs if is_cells else self.basis.get_dofs(basis.find).all()
            return getattr(np, quantity["take"])(self.u[dofs])
        weights = basis.dx * self._revolution(basis.global_coordinates())
        integral = (self._field(quantity["field"], basis) * weights).sum()
        return integral / weights.sum() if quantity["take"] == "mean" else integral

    def _solve(self) -> tuple[np.ndarray, np.ndarray]:
        points = np.array(self.basis.global_coordinates())
        matrix = self._stiffness(points)
        load = self._load_vector(self.basis, self._material("load", points, 0))
        values = np.full(self.basis.N, np.nan)
        remaining = self.mesh.boundary_facets()
        for entry in self.keys["boundaries"]:
            facets = np.intersect1d(remaining, self._facets(entry))
            remaining = np.setdiff1d(remaining, facets)
            if "value" in entry:
                self._prescribe(values, facets, entry["value"])
                self.held_walls.append(facets)
                continue
            wall = self._facet_basis(facets)
            on_wall = np.array(wall.global_coordinates())
            flux = evaluate(entry.get("flux", 0), on_wall) + entry.get("transfer", 0) * entry.get("ambient", 0)
            if "pressure" in entry:
                flux = -evaluate(entry["pressure"], on_wall) * np.array(wall.normals)
            if "transfer" in entry:
                matrix += entry["transfer"] * _mass.assemble(wall)
            load += self._load_vector(wall, flux)

        free = np.flatnonzero(np.isnan(values))
        u = np.nan_to_num(values)
        inner, residual = matrix[free][:, free], (load - matrix @ u)[free]
        if self.keys["equation"] == "heat":
            u[free] = self._at_end_time(inner, _mass.assemble(self.basis)[free][:, free], residual)
        elif self.keys["equation"] == "stokes":
            u[free] = self._free_of_divergence(inner, residual, u, free)
        elif self.case.dim == 3:
            u[free], _ = cg(inner, residual, rtol=1e-9, M=sparse.diags(1 / inner.diagonal()))
        else:
            u[free] = splu(inner.tocsc()).solve(residual)
        return u, matrix @ u - load

    def _stiffness(self, points: np.ndarray) -> sparse.csr_matrix:
        if self.keys["equation"] == "elasticity":
            lame, shear = self._lame(points)
            return _elastic.assemble(self.basis, lame=lame, shear=shear)
        weights = self._diffusion(points) * self._revolution(points)
        return (_viscous if self.is_vector else _conductive).assemble(self.basis, weights=weights)

    def _at_end_time(self, stiffness, mass, load: np.ndarray) -> np.ndarray:
        """Extrapolate two runs of implicit Euler from rest."""
        ends = []
        for n_steps in (N_TIME_STEPS, 2 * N_TIME_STEPS):
            inertia = mass * (self.keys.get("capacity", 1) * n_steps / self.keys["end_time"])
            solver, u = splu((inertia + stiffness).tocsc()), np.zeros_like(load)
            for _ in range(n_steps):
                u = solver.solve(inertia @ u + load)
            ends.append(u)
        return 2 * ends[1] - ends[0]

    def _free_of_divergence(self, stiffness, load: np.ndarray, held: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Solve with Taylor-Hood elements. A slight compressibility fixes the pressure's constant."""
        pressures = self.basis.with_element(skfem.ElementTriP1())
        divergence = skfem.BilinearForm(lambda u, q, w: div(u) * q).assemble(self.basis, pressures)
        penalty = -1e-9 * _mass.assemble(pressures)
        system = sparse.bmat([[stiffness, divergence[:, free].T], [divergence[:, free], penalty]], "csc")
        return splu(system).solve(np.concatenate([load, -divergence @ held]))[: len(free)]

    def _prescribe(self, values: np.ndarray, facets: np.ndarray, value: Any) -> None:
        on_facets = self.basis.get_dofs(facets)
        for index, component in enumerate(value if self.is_vector else [value]):
            if component != "free":
                dofs = on_facets.all(f"u^{index + 1}") if self.is_vector else on_facets.all()
                dofs = dofs[np.isnan(values[dofs])]
                values[dofs] = evaluate(component, self.basis.doflocs[:, dofs])

    def _load_vector(self, basis, density: np.ndarray) -> np.ndarray:
        if not density.any():
            return np.zeros(basis.N)
        form = skfem.LinearForm(lambda v, w: dot(w.density, v) if self.is_vector else w.density * v)
        return form.assemble(basis, density=density * self._revolution(basis.global_coordinates()))

    def _material(self, key: str, points: np.ndarray, default: float = 1) -> np.ndarray:
        values = evaluate(self.keys.get(key, default), points)
        for entry in self.keys.get("materials", ()):
            if key in entry:
                values = np.where(evaluate(entry["where"], points), entry[key], values)
        return values

    def _diffusion(self, points: np.ndarray) -> np.ndarray:
        return self._material("viscosity" if self.is_vector else "conductivity", points)

    def _lame(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        modulus, poisson = self._material("youngs_modulus", points), self.keys["poisson_ratio"]
        return modulus * poisson / ((1 + poisson) * (1 - 2 * poisson)), modulus / (2 + 2 * poisson)

    def _revolution(self, points: np.ndarray) -> np.ndarray | float:
        return 2 * np.pi * np.array(points[0]) if self.keys.get("model") == "axisymmetric" else 1.0

    def _facet_basis(self, facets: np.ndarray) -> skfem.FacetBasis:
        return skfem.FacetBasis(self.mesh, self.element, mapping=self.basis.mapping, facets=facets, intorder=4)

    def _facets(self, entry: dict[str, Any]) -> np.ndarray:
        facets = self.mesh.boundary_facets()
        middles = self.mesh.p[:, self.mesh.facets[:, facets]].mean(axis=1)
        selected = evaluate(entry.get("where", 1), middles) > 0
        group = entry.get("group", "")
        if group.startswith("side"):
            gaps = [_distances(middles.T, side) for side in self.sides]
            selected &= np.argmin(gaps, axis=0) == int(group.removeprefix("side")) - 1
        elif group:
            axis = next(axis for axis, names in enumerate(WALL_NAMES) if group in names)
            selected &= np.abs(middles[axis] - self.case.extent[WALL_NAMES[axis].index(group), axis]) < 1e-11
        return facets[selected]

    def _field(self, name: str, basis: skfem.AbstractBasis) -> np.ndarray:
        u, points = basis.interpolate(self.u), np.array(basis.global_coordinates())
        kind, _, suffix = name.partition("_")
        component = tuple("xy".index(letter) for letter in suffix)
        if kind not in ("flux", "stress"):
            return np.array(u)[component]
        if self.keys["equation"] == "elasticity":
            lame, shear = self._lame(points)
            stress = 2 * shear * sym_grad(u) + lame * div(u) * np.eye(2)[:, :, None, None]
        else:
            stress = self._diffusion(points) * grad(u)  # no problem asks for a normal traction of a fluid
        return stress[component] if kind == "stress" else dot(stress[component], basis.normals)

    def _at(self, name: str, point: np.ndarray) -> float:
        """Evaluate a field in the cell, among the nearest, that the point lies deepest in."""
        corners = self.mesh.p[:, self.mesh.t]
        centres = corners.mean(axis=1)
        reach = np.ptp(corners, axis=1) * 0.8
        candidates = np.flatnonzero((np.abs(point[:, None] - centres) <= reach).all(axis=0))
        found = [self._local_point(cell, point) for cell in candidates]
        depths = [min(*local, 1 - (local.sum() if self.case.dim == 2 else local.max())) for local in found]
        best = int(np.argmax(depths))
        rule = (found[best][:, None], np.ones(1))
        basis = skfem.Basis(self.mesh, self.element, elements=candidates[[best]], quadrature=rule)
        return self._field(name, basis).item()

    def _local_point(self, cell: int, point: np.ndarray) -> np.ndarray:
        """Invert a cell's map by Newton's method, without going far outside the cell."""
        mapping, cells = self.basis.mapping, np.array([cell])
        local = np.full(self.case.dim, 0.4)
        for _ in range(6):
            miss = point - mapping.F(local[:, None], cells).ravel()
            local = np.clip(local + mapping.invDF(local[:, None], cells)[:, :, 0, 0] @ miss, -0.2, 1.2)
        return local


def _distances(points: np.ndarray, polyline: np.ndarray) -> np.ndarray:
    starts, edges = polyline[:-1], np.diff(polyline, axis=0)
    offsets = points[:, None] - starts
    fractions = np.clip((offsets * edges).sum(axis=2) / (edges**2).sum(axis=1), 0, 1)
    return np.linalg.norm(offsets - fractions[..., None] * edges, axis=2).min(axis=1)


@skfem.BilinearForm
def _mass(u, v, w):
    return u * v


@skfem.BilinearForm
def _conductive(u, v, w):
    return w.weights * dot(grad(u), grad(v))


@skfem.BilinearForm
def _viscous(u, v, w):
    return w.weights * ddot(grad(u), grad(v))


@skfem.BilinearForm
def _elastic(u, v, w):
    return 2 * w.shear * ddot(sym_grad(u), sym_grad(v)) + w.lame * div(u) * div(v)
