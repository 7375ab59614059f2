"""Write a run's policy as one small file."""

import argparse
from pathlib import Path

from asmr.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="RUN", help="a run or a checkpoint")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="POLICY", help="for example my.safetensors")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")


def run(options: argparse.Namespace) -> None:
    from asmr.models.checkpoints import load_policy

    policy = load_policy(options.source)
    if options.output.exists() and not options.force:
        raise InputError(f"{options.output} already exists; give --force to replace it")
    policy.write(options.output)
    print(f"{options.output}: {options.output.stat().st_size / 1000:.0f} kB")
