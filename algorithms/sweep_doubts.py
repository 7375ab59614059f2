"""What in a sweep can run, but is unlikely to be meant."""

from collections.abc import Iterator

from asmr.algorithms.sweep_file import Sweep


def doubts(sweep: Sweep) -> Iterator[str]:
    first_with: dict[str, str] = {}
    twins = []
    for trial in sweep.trials:
        first = first_with.setdefault(trial.settings.model_dump_json(), trial.name)
        if first != trial.name:
            twins.append(f"{first} and {trial.name}")
    if twins:
        yield f"{len(twins)} trials repeat another's settings, such as {twins[0]}"
    if (scheduler := sweep.scheduler) is None:
        return
    runs = [trial.settings for trial in sweep.trials]
    if all(run.iterations and run.iterations <= scheduler.grace_period for run in runs):
        yield f"the scheduler can stop no trial, since all end within its grace_period of {scheduler.grace_period}"
    if len({(run.task, run.reward) for run in runs}) > 1:
        yield f"the scheduler compares the {scheduler.metric} of trials that differ in their task or reward"
    if scheduler.name != "asha" and "reduction_factor" in scheduler.model_fields_set:
        yield "reduction_factor is ASHA's, and has no effect here"
