"""Plug-ins: a user's task, network, reward or other part, which a setting names as `MODULE:NAME`.

A name is only text until `load` imports it. So settings can be stored, and read again without running any code.
"""

import importlib
import os
import re
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from asmr.errors import InputError, shortened

_NAME = re.compile(r"\w+(\.\w+)*:\w+")

# The modules that the user allows a policy to import: one name, or several.
Imports = str | Iterable[str] | None


def is_plugin(name: object) -> bool:
    return isinstance(name, str) and _NAME.fullmatch(name) is not None


def load(name: str, what: str) -> Any:
    """Import `MODULE:NAME`, also from the working folder. `what` is a noun for the error, such as "reward"."""
    module, _, attribute = name.partition(":")
    if os.getcwd() not in sys.path:  # an installed command does not look in the working folder by itself
        sys.path.append(os.getcwd())
    with as_input_error(f"cannot import the {what} {name}"):
        return getattr(importlib.import_module(module), attribute)


def load_function(name: str, what: str) -> Any:
    function = load(name, what)
    if not callable(function):
        raise InputError(f"the {what} {name} is a {type(function).__name__}, not a function")
    return function


def check_allowed(names: Iterable[str], imports: Imports, reason: str) -> None:
    """Raise an `InputError` unless `imports` has the module of each plug-in, or a package that holds it.

    Args:
        names: Plug-ins that a policy file names. Whoever wrote the file chose them, and not the user.
        imports: What the user gave as `--import` or `imports`.
        reason: Begins the message.
    """
    allowed = [imports] if isinstance(imports, str) else list(imports or ())
    if not all(isinstance(module, str) for module in allowed):
        raise InputError(f"imports are the names of modules, not {shortened(imports)}")
    prefixes = tuple(f"{module}." for module in allowed)
    refused = [name for name in names if not name.replace(":", ".:").startswith(prefixes)]
    if refused:
        modules = list(dict.fromkeys(name.partition(":")[0] for name in refused))
        flags = " ".join(f"--import {module}" for module in modules)
        raise InputError(
            f"{reason} {', '.join(refused)}, and a policy never imports code by itself; "
            f"if you trust that code, give {flags} (in Python, imports={modules})"
        )


def checked_numbers(result: Any, source: str) -> np.ndarray:
    """Return what a user's function gave as an array of finite floats. `source` names the function for the error."""
    try:
        numbers = np.asarray(result)
    except ValueError:  # rows of different lengths
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "biuf":
        raise InputError(f"{source} must return an array of numbers, not {shortened(result)}")
    if not np.isfinite(numbers).all():
        raise InputError(f"{source} returned numbers that are not finite")
    return numbers.astype(float)


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view for a user's function, which could otherwise change what later steps and episodes read."""
    view = array.view()
    view.flags.writeable = False
    return view


@contextmanager
def as_input_error(activity: str) -> Iterator[None]:
    """Report any exception from the user's code as an `InputError` that names the activity."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{activity}: {error}") from error
    except Exception as error:
        raise InputError(f"{activity}: {type(error).__name__}: {error}{_place_in_user_code(error)}") from error


def _place_in_user_code(error: Exception) -> str:
    """Name the deepest line of the traceback that is neither in this package nor in an installed one."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        path = frame.f_code.co_filename
        is_ours = frame.f_globals.get("__name__", "").partition(".")[0] == "asmr"
        if not is_ours and not path.startswith((sys.prefix, sys.base_prefix, "<")):
            return f" ({path}, line {line})"
    return ""


def _as_name(part: Any) -> Any:
    """Replace a function or a class by its `MODULE:NAME`, by which workers and later commands will find it."""
    if not callable(part):
        return part
    module, name = getattr(part, "__module__", ""), getattr(part, "__name__", "")
    if getattr(sys.modules.get(module), name, None) is not part:
        raise ValueError("it must be a function or a class at the top level of a module, so that it can be imported")
    return f"{module}:{name}"


def built_in_or_plugin(*built_in: str) -> BeforeValidator:
    """Return the validator of a setting that takes one of these names, or a plug-in."""

    def validate(value: Any) -> str:
        name = _as_name(value)
        if not (is_plugin(name) or (isinstance(name, str) and name in built_in)):
            raise ValueError(f"input should be {', '.join(map(repr, built_in))} or MODULE:NAME")
        return name

    return BeforeValidator(validate)


def as_tuple(value: Any) -> tuple:
    """Take a list, one item alone, or names between commas."""
    if isinstance(value, str):
        return tuple(name.strip() for name in value.split(","))
    if isinstance(value, list | tuple):
        return tuple(value)
    return () if value is None else (value,)


def _plugin_names(value: Any) -> tuple[str, ...]:
    names = tuple(_as_name(part) for part in as_tuple(value))
    if not all(is_plugin(name) for name in names):
        raise ValueError("input should be a list of MODULE:NAME")
    if len(set(names)) < len(names):
        raise ValueError("a name is repeated")
    return names


PluginNames = Annotated[tuple[str, ...], BeforeValidator(_plugin_names)]
