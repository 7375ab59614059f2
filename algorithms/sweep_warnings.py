"""Warnings about a sweep file that can run, but is unlikely to be meant as it is written."""

from collections.abc import Iterator

from asmr.algorithms.run_folder import VALIDATION_COLUMN
from asmr.algorithms.search import SchedulerSettings
from asmr.algorithms.sweep_file import SweepPlan, Trial


def likely_mistakes(sweep: SweepPlan) -> Iterator[str]:
    """Yield the text of each warning."""
    yield from _repeated_trials(sweep.trials)
    if sweep.scheduler is not None:
        yield from _scheduler_warnings(sweep.scheduler, sweep.trials)


def _repeated_trials(trials: list[Trial]) -> Iterator[str]:
    first_name_by_settings: dict[str, str] = {}
    repeats = []
    for trial in trials:
        first_name = first_name_by_settings.setdefault(trial.settings.model_dump_json(), trial.name)
        if first_name != trial.name:
            repeats.append(f"{first_name} and {trial.name}")
    if repeats:
        yield f"{len(repeats)} trials repeat another's settings, such as {repeats[0]}"


def _scheduler_warnings(scheduler: SchedulerSettings, trials: list[Trial]) -> Iterator[str]:
    runs = [trial.settings for trial in trials]
    if all(run.iterations and run.iterations <= scheduler.grace_period for run in runs):
        yield f"the scheduler can stop no trial, since all end within its grace_period of {scheduler.grace_period}"
    if scheduler.column == VALIDATION_COLUMN:  # which ranks policies whatever their reward
        if len({(run.task, run.validation_problems) for run in runs}) > 1:
            yield f"the scheduler compares the {scheduler.metric} of trials that differ in their validation problems"
    elif len({(run.task, run.reward) for run in runs}) > 1:
        yield f"the scheduler compares the {scheduler.metric} of trials that differ in their task or reward"
    if scheduler.name != "asha" and "reduction_factor" in scheduler.model_fields_set:
        yield "reduction_factor is ASHA's, and has no effect here"
