"""The solve, mark, refine loop, its markers, and the shipped policies. Never imports Ray.

`asmr.refine` is both this package and the function `asmr.refine.api.refine`. Importing a package binds its name in
its parent, so the package itself is made callable.
"""

import sys
from types import ModuleType
from typing import Any


class _CallablePackage(ModuleType):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        from asmr.refine.api import refine

        return refine(*args, **kwargs)


sys.modules[__name__].__class__ = _CallablePackage
