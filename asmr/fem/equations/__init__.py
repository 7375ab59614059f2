"""The built-in equations."""

from asmr.fem.equations.elasticity import Elasticity
from asmr.fem.equations.heat import Heat
from asmr.fem.equations.poisson import Poisson
from asmr.fem.equations.stokes import Stokes

__all__ = ["Elasticity", "Heat", "Poisson", "Stokes"]
