"""A generated problem, and the random choices that all families share."""

import json
import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import yaml

LENGTHS = (1, 1, 2, 0.05, 0.2, 40, 100, 250)  # of parts without units, in metres and in millimetres
REFINE_SHARE = 0.25
LOOSEST_TOLERANCE = 0.05
TIGHTEST_TOLERANCE = {(2, 1): 0.005, (2, 2): 0.001, (3, 1): 0.02, (3, 2): 0.01}  # by dimension and order

T = TypeVar("T")
Quantity = tuple[dict[str, Any], float]  # its keys in the problem file, and its exact value


@dataclass
class Case:
    """A problem file with the exact values of its quantities, and how to run it."""

    content: dict[str, Any]
    exact: dict[str, float]
    dim: int
    order: int
    command: str
    tolerance: float
    mesh_text: str | None = None
    # What an independent solver needs to fit a mesh. The product never sees these.
    extent: np.ndarray | None = None  # the corners of a box-shaped domain, shape (2, dim)
    shapes: list = field(default_factory=list)

    def write(self, folder: Path) -> Path:
        """Write the problem file and its mesh into a folder, and return the problem file's path."""
        folder.mkdir(parents=True, exist_ok=True)
        if self.mesh_text is not None:
            (folder / self.content["mesh"]).write_text(self.mesh_text)
        answers = "".join(f"# exact {name}: {value:.9g}\n" for name, value in self.exact.items())
        path = folder / "problem.yaml"
        path.write_text(answers + yaml.safe_dump(self.content, sort_keys=False, default_flow_style=None, width=1000))
        return path


class Draw:
    """The random choices of one problem. Numbers are rounded as a person would type them.

    All come from `random.Random.random`, whose sequence for a seed is the same in every version of Python.
    """

    def __init__(self, seed: str, dim: int) -> None:
        self._random = random.Random(seed).random
        self.dim = dim
        self.length = self.choice(LENGTHS)
        self.order = self.choice((1, 2))
        self.command = "refine" if self.chance(REFINE_SHARE) else "adapt"

    def chance(self, probability: float) -> bool:
        return self._random() < probability

    def choice(self, options: Sequence[T]) -> T:
        return options[int(self._random() * len(options))]

    def uniform(self, low: float, high: float) -> float:
        return float(f"{low + (high - low) * self._random():.3g}")

    def log_uniform(self, low: float, high: float) -> float:
        return float(f"{low * (high / low) ** self._random():.3g}")

    def rounded(self, lengths: Any) -> Any:
        """Round lengths or coordinates to about a ten-thousandth of the part's size."""
        return np.round(lengths, 4 - math.floor(math.log10(self.length)))

    def distance(self, low: float, high: float) -> float:
        """Return a length between two fractions of the part's size."""
        return self.rounded(self.length * self.log_uniform(low, high))

    def small_radius(self) -> float:
        """Return half the width of a feature that is 1% to 10% of the part wide."""
        return self.distance(0.005, 0.05)

    def origin(self) -> np.ndarray:
        """Return where the part lies: at the origin, or up to ten times its size away."""
        reach = self.choice((0, 0, 1, 10))
        return self.rounded(np.array([reach * self.uniform(-1, 1) * self.length + 0.0 for _ in range(self.dim)]))

    def conductivity(self) -> float:
        return self.choice((1, 1, 0.04, 0.6, 16, 237))

    def contrast(self) -> float:
        """Return the ratio of two materials' values: 3 to 1,000, or the inverse of that."""
        return self.log_uniform(3, 1000) if self.chance(0.5) else self.log_uniform(0.001, 0.3)

    def case(
        self,
        content: dict[str, Any],
        quantities: dict[str, Quantity],
        *,
        box: Any = None,
        shapes: Sequence = (),
        tightest: float = 0,
    ) -> Case:
        """Complete a problem with its order, its tolerance, and one or two of the quantities.

        Args:
            content: The keys of the problem file.
            quantities: Those to choose from, by name.
            box: The `Box` that is the domain, if `content` has none.
            shapes: Those along whose borders the data jumps, or inside which it varies fast.
            tightest: A bound on the tolerance, for problems that no mesh of a sensible size solves more accurately.
        """
        names = list(quantities)
        chosen = dict.fromkeys([self.choice(names), self.choice(names)])
        keys = {"equation": "poisson", "order": self.order} | (box.geometry if box else {}) | content
        keys["quantities"] = {name: quantities[name][0] for name in chosen}
        order = self.order
        if keys["equation"] == "stokes":  # it has no key `order`: its velocity is always quadratic
            del keys["order"]
            order = 2
        tightest = max(tightest, TIGHTEST_TOLERANCE[self.dim, order])
        return Case(
            content=json.loads(json.dumps(keys, default=np.ndarray.tolist)),  # YAML takes no NumPy types
            exact={name: float(quantities[name][1]) for name in chosen},
            dim=self.dim,
            order=order,
            command=self.command,
            tolerance=self.log_uniform(tightest, LOOSEST_TOLERANCE),
            mesh_text=box.mesh_text if box else None,
            extent=np.array([box.low, box.high]) if box else None,
            shapes=list(shapes),
        )
