"""Read a sweep file, and expand it into trials.

There is one trial for each combination of a variant, a point of the grid, a sample of the random search and a seed.
Its settings are those of `base`, overridden in turn by the variant, the grid and the sample, and the command line.
"""

import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from asmr import limits
from asmr.algorithms.run_folder import VALIDATION_COLUMN
from asmr.algorithms.search import LoggerArguments, SchedulerSettings, draw_settings
from asmr.algorithms.settings import Settings, check_resumable, in_version_of, override, resolve, with_allowed_changes
from asmr.envs.tasks import get_task
from asmr.errors import InputError
from asmr.evaluation.methods import DEFAULT_POINTS
from asmr.files import write_text
from asmr.yaml_io import Schema, check_version, read_mapping

VERSION = 1  # of the format of sweep files and of sweep.json
_SAMPLE_AXIS = "sample"  # the number of a random sample is treated as one more axis of the grid
# Trials that differ only in these settings and the seed are one method in an evaluation.
_WITHIN_A_METHOD = ("task", "resolution")
_MAX_FOLDER_NAME_LENGTH = 200  # most file systems allow 255 bytes

Heuristic = Literal[
    "uniform",
    "oracle",
    "max-oracle",
    "zz",
    "residual",
    "splitting",
    "hessian",
    "residual-stretched",
    "hessian-stretched",
]
HEURISTICS: tuple[Heuristic, ...] = ("uniform", "oracle", "max-oracle", "zz", "residual")  # the usual ones for `refine`


class EvaluationPlan(Schema):
    """The section `evaluate` of a sweep file: the defaults of `asmr evaluate` for the sweep's folder."""

    tasks: tuple[str, ...] = ()  # by default, each policy's own
    problems: int | None = Field(default=None, ge=1, le=100_000)
    points: int = Field(default=DEFAULT_POINTS, ge=2, le=1000)
    heuristics: tuple[Heuristic, ...] = HEURISTICS
    zz_uniform_steps: tuple[Annotated[int, Field(ge=0, le=6)], ...] = Field(default=(2,), min_length=1)


class _SweepFile(Schema):
    """The keys of a sweep file, as the user wrote them."""

    version: int = VERSION
    base: dict[str, Any] = Field(default={})
    variants: dict[str, dict[str, Any] | None] = Field(default={"": {}}, min_length=1)
    grid: dict[str, Any] = Field(default={})
    search: dict[str, Any] = Field(default={})
    samples: int = Field(default=1, ge=1, le=limits.TRIALS)
    scheduler: dict[str, Any] | None = None
    loggers: dict[str, Any] = Field(default={})
    seeds: Annotated[int, Field(ge=1, le=limits.TRIALS)] | Annotated[list[int], Field(min_length=1)] = 1
    cpus: int = Field(default=1, ge=1)
    retries: int = Field(default=3, ge=0)
    evaluate: dict[str, Any] = Field(default={})


@dataclass(frozen=True)
class Trial:
    """One training run of a sweep."""

    name: str  # also that of its folder
    method: str  # the label of its curve in an evaluation, the same for all seeds and resolutions
    settings: Settings
    random_settings: dict[str, Any] = field(
        default_factory=dict, compare=False
    )  # the values from random search; not stored


@dataclass(frozen=True)
class SweepPlan:
    """A sweep's trials with their resolved settings, and how to run and evaluate them."""

    trials: list[Trial]
    cpus: int  # for each trial's main process
    retries: int  # of a trial that fails
    evaluate: EvaluationPlan
    # These two are not stored, and come from the sweep file at each start. A logger's arguments may be secret.
    scheduler: SchedulerSettings | None = None
    loggers: LoggerArguments = field(default_factory=LoggerArguments)

    FILE = "sweep.json"  # where it is stored in the sweep's folder

    @classmethod
    def read(cls, path: Path, overrides: Mapping[str, Any] | None = None) -> "SweepPlan":
        """Read and check a sweep file. `overrides` are settings for all trials, as from `--set`."""
        content = {key: value for key, value in read_mapping(path).items() if value is not None}
        try:
            return cls._parse(content, overrides or {})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def _parse(cls, content: dict[str, Any], overrides: Mapping[str, Any]) -> "SweepPlan":
        check_version(content.get("version", VERSION), VERSION, "the sweep")
        file = _SweepFile.parse(content)
        evaluation = EvaluationPlan.parse(file.evaluate, "evaluation key")
        scheduler = None if file.scheduler is None else SchedulerSettings.parse(file.scheduler, "scheduler key")
        loggers = LoggerArguments.parse({name: arguments or {} for name, arguments in file.loggers.items()}, "logger")
        for task in evaluation.tasks:
            get_task(task)  # refuses an unknown one now, rather than after the training
        trials = list(_expand(file, overrides))
        for name, count in Counter(trial.name for trial in trials).items():
            if count > 1:
                raise InputError(f"two trials are the same, {name}; look for a repeated seed, value or variant")
        if scheduler and scheduler.column == VALIDATION_COLUMN:
            _check_all_validate(trials)
        return cls(trials, file.cpus, file.retries, evaluation, scheduler, loggers)

    def store_in(self, folder: Path) -> None:
        """Write the resolved trials into the sweep's folder, for resuming and for evaluation."""
        content = {
            "version": VERSION,
            "cpus": self.cpus,
            "retries": self.retries,
            "evaluate": self.evaluate.model_dump(),
            "trials": [
                {"name": trial.name, "method": trial.method, "settings": trial.settings.model_dump()}
                for trial in self.trials
            ],
        }
        write_text(folder / self.FILE, json.dumps(content, indent=1) + "\n")

    @classmethod
    def stored_in(cls, folder: Path) -> "SweepPlan":
        """Read what `store_in` wrote: the trials as they were resolved then."""
        path = folder / cls.FILE
        try:
            content = json.loads(path.read_bytes())
            check_version(content["version"], VERSION, path)
            trials = [
                Trial(entry["name"], entry["method"], Settings.parse(entry["settings"], "setting"))
                for entry in content["trials"]
            ]
            return cls(trials, content["cpus"], content["retries"], EvaluationPlan.parse(content["evaluate"]))
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            raise InputError(f"{path} is damaged") from None

    def continued_as(self, new: "SweepPlan", is_packaged: bool = False) -> "SweepPlan":
        """Return the sweep to resume this stored one with.

        Args:
            new: From the sweep file as it is now. It must keep all stored trials, but may add more or train longer.
            is_packaged: Whether the file comes with the package. A release may have changed such a file, so a sweep
                that was begun with an earlier version of the settings keeps its own trials.

        Raises:
            InputError: If `new` drops a trial, or changes a setting that cannot change on resuming.
        """
        new_trials = {trial.name: trial for trial in new.trials}
        if is_packaged and self.trials[0].settings.version < new.trials[0].settings.version:
            trials = []
            for stored in self.trials:
                wanted = new_trials.get(stored.name, stored).settings
                trials.append(replace(stored, settings=with_allowed_changes(stored.settings, wanted)))
            return replace(new, trials=trials)

        for stored in self.trials:
            if stored.name not in new_trials:
                raise InputError(f"cannot resume: the sweep file no longer has the trial {stored.name}")
            settings = in_version_of(stored.settings, new_trials[stored.name].settings)
            check_resumable(stored.settings, settings)
            new_trials[stored.name] = replace(new_trials[stored.name], settings=settings)
        return replace(new, trials=list(new_trials.values()))


def _check_all_validate(trials: list[Trial]) -> None:
    for trial in trials:
        if not trial.settings.validate_every:
            raise InputError(f"the scheduler's metric comes from validation, so {trial.name} needs validate_every")


def folder_name(text: str) -> str:
    """Make a label safe as the name of a folder. A long one keeps its end, where a trial's seed is."""
    safe = re.sub(r"[^\w=+.-]+", "_", text).strip("._-")
    return safe[-_MAX_FOLDER_NAME_LENGTH:]


@dataclass(frozen=True)
class _SweepVariant:
    name: str
    settings: dict[str, Any]  # which override those of `base`
    axes: dict[str, list]  # the values of each setting of its grid, and the samples' numbers if it searches
    search_spaces: dict[str, Any]


def _expand(file: _SweepFile, overrides: Mapping[str, Any]) -> Iterator[Trial]:
    """Yield the trials: variant by variant, and with the seed changing fastest."""
    seeds: Sequence[int] = range(file.seeds) if isinstance(file.seeds, int) else file.seeds
    n_trials = 0
    for name in file.variants:
        variant = _parse_variant(file, name, overrides)
        n_trials += len(seeds) * math.prod(len(values) for values in variant.axes.values())
        if n_trials > limits.TRIALS:
            raise InputError(f"the sweep is over the limit of {limits.TRIALS:,} trials")
        for *values, seed in itertools.product(*variant.axes.values(), seeds):
            point = dict(zip(variant.axes, values))
            yield _make_trial(file.base, variant, point, seed, overrides)


def _parse_variant(file: _SweepFile, name: str, overrides: Mapping[str, Any]) -> _SweepVariant:
    """A setting that the variant or the command line fixes leaves the grid and the search."""
    settings = dict(file.variants[name] or {})
    variant_grid = settings.pop("grid", {})
    if not isinstance(variant_grid, dict):
        raise InputError(f"the grid of {name!r} must map settings to lists")
    fixed = {*settings, *overrides}
    axes = {key: values for key, values in (file.grid | variant_grid).items() if key not in fixed}
    search_spaces = {key: space for key, space in file.search.items() if key not in fixed}

    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"grid: {key} must be a list of one or more values")
    if in_both := search_spaces.keys() & axes.keys():
        raise InputError(f"{in_both.pop()} is both in the grid and searched")
    if file.samples > 1 and not file.search:
        raise InputError("samples are drawn from `search`, which is empty")
    if "seed" in {*file.base, *fixed, *axes, *search_spaces}:
        raise InputError("give the seeds under `seeds`")

    if search_spaces:
        axes[_SAMPLE_AXIS] = list(range(file.samples))
    return _SweepVariant(name, settings, axes, search_spaces)


def _make_trial(
    base: dict[str, Any], variant: _SweepVariant, point: dict[str, Any], seed: int, overrides: Mapping[str, Any]
) -> Trial:
    """Resolve and name the trial at one `point`, which has a value on each of the variant's axes."""
    labels = {key: f"{key}={value}" for key, value in point.items()}
    name = folder_name("_".join([variant.name, *labels.values(), f"seed={seed}"]))

    grid_settings = dict(point)
    random_settings = {}
    if variant.search_spaces:
        random_settings = draw_settings(variant.search_spaces, grid_settings.pop(_SAMPLE_AXIS))
    user_settings = base
    for changes in (variant.settings, grid_settings | random_settings, overrides):
        user_settings = override(user_settings, changes)
    try:
        settings = resolve(user_settings | {"seed": seed})
    except InputError as error:
        raise InputError(f"trial {name}: {error}") from None

    method_labels = [label for key, label in labels.items() if key not in _WITHIN_A_METHOD]
    method = " ".join([variant.name, *method_labels]).strip() or settings.method
    return Trial(name, method, settings, random_settings)
