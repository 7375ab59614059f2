"""Sizes past which input is refused before memory is spent on it."""

from asmr.errors import InputError

ELEMENTS = 2_000_000
STOKES_ELEMENTS = 500_000  # each takes about 8 kB to solve
MESH_FILE_BYTES = 256 * 2**20
POLICY_FILE_BYTES = 64 * 2**20
YAML_BYTES = 2**20
YAML_DEPTH = 20
YAML_VALUES = 100_000
EXPRESSION_CHARACTERS = 50_000
EXPRESSION_DEPTH = 200
OUTLINE_POINTS = 10_000
TIME_STEPS = 10_000
HISTORY_VALUES = 200_000_000  # time steps times vertices
REFINEMENT_STEPS = 40
TRIALS = 10_000


def check_elements(count: float, what: str, limit: int = ELEMENTS) -> None:
    if count > limit:
        raise InputError(f"{what}: {count:,.0f} elements is over the limit of {limit:,}")
