"""Print pip constraints that hold each dependency in pyproject.toml at its lower bound."""

import re
import tomllib
from pathlib import Path

_BOUNDED_REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)(\[.*\])?[>~]=(?P<version>[\w.]+)")


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    optional = [requirement for extra in project["optional-dependencies"].values() for requirement in extra]
    for requirement in project["dependencies"] + optional:
        if match := _BOUNDED_REQUIREMENT.match(requirement):
            print(f"{match['name']}=={match['version']}")
        elif requirement in project["dependencies"]:
            raise SystemExit(f"{requirement} has no lower bound")


if __name__ == "__main__":
    main()
