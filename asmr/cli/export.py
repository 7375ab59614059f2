"""Write a run's policy as one small file, after checking that it acts as the trained network did."""

import argparse
from pathlib import Path

from asmr.cli import common
from asmr.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="RUN", help="a run, a checkpoint, or a shipped policy's name")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="POLICY", help="for example my.safetensors")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    common.add_import_option(parser)


def run(options: argparse.Namespace) -> None:
    from asmr.adaptivity.policy import Policy

    policy = Policy.load(options.source, options.imports)
    if options.output.exists() and not options.force:
        raise InputError(f"{options.output} already exists; give --force to replace it")
    policy.check_weights()
    policy.check_acts_as_trained()
    policy.file.write(options.output)
    print(f"{options.output}: {options.output.stat().st_size / 1000:.0f} kB")
