"""What several commands share."""

import argparse
import shlex
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asmr.errors import InputError

STOPPED = 130  # the exit status of a training that was asked to stop, has saved, and can be resumed


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1, not {text!r}")
    return int(text)


def quoted(path: object) -> str:
    return shlex.quote(str(path))


def evaluation_hint(folder: Path) -> str:
    return f"next: asmr evaluate {quoted(folder)} -o {quoted(folder / 'evaluation')}"


def add_cpus(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cpus", type=positive, metavar="N", help="cores to use on this machine (default: all)")


def add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change a setting; may be repeated"
    )


def parse_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    from asmr.documents import parse_yaml

    settings = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {assignment!r}")
        settings[key.strip().lower().replace("-", "_")] = parse_yaml(value, f"--set {key}")
    return settings


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Turn Ctrl-C and SIGTERM into a flag. A second Ctrl-C interrupts at once."""
    received: list[int] = []

    def note(number: int, frame: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)
        print("\nstopping after this iteration; Ctrl-C again stops without saving", file=sys.stderr, flush=True)

    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
