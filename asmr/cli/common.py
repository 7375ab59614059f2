"""Options and messages that several commands use."""

import argparse
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from asmr.errors import InputError

STOPPED = 130  # the exit status of a training that was asked to stop, has saved, and can be resumed


def _positive_integer(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1, not {text!r}")
    return int(text)


def shell_quote(path: object) -> str:
    return shlex.quote(str(path))


def evaluation_hint(folder: Path, plugins: Iterable[str]) -> str:
    """Suggest the command that evaluates a finished run or sweep, whose policies need these `MODULE:NAME`s."""
    modules = dict.fromkeys(name.partition(":")[0] for name in plugins)
    flags = "".join(f" --import {module}" for module in modules)
    return f"next: asmr evaluate {shell_quote(folder)}{flags} -o {shell_quote(folder / 'evaluation')}"


def add_cpus_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cpus", type=_positive_integer, metavar="N", help="cores to use on this machine (default: all)"
    )


def add_import_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--import",
        dest="imports",
        action="append",
        metavar="MODULE",
        help="let a policy use the code in this module; may be repeated",
    )


def add_set_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change a setting; may be repeated"
    )


def parse_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    """Turn the KEY=VALUE texts of `--set` into settings. The values are read as YAML."""
    from asmr.yaml_io import parse_yaml

    settings: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {assignment!r}")
        name = key.strip().lower().replace("-", "_")
        if not value.strip():
            raise InputError(f"--set {key} has no value; to turn a setting off, write {key}=null")
        parsed = parse_yaml(value, f"--set {key}")
        if settings.setdefault(name, parsed) != parsed:
            raise InputError(f"--set gives {name} twice, as {settings[name]} and as {parsed}; give it once")
    return settings
