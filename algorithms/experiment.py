"""A sweep as one Tune experiment: its state, however often it was resumed, and its scheduler.

Each start of a sweep is a new Tuner, which writes a state file with only the trials that it ran. Tune's tools, such as
`ExperimentAnalysis`, read the last state file alone.
"""

import json
import math
from pathlib import Path
from typing import Any

from ray.tune.schedulers import ASHAScheduler, FIFOScheduler, MedianStoppingRule, TrialScheduler

from asmr.algorithms.search import SchedulerSettings
from asmr.files import write_text

STOPPED_EARLY = "stopped-early"  # a file in the folder of a trial that the scheduler has stopped
_STATE_FILES = "experiment_state-*.json"  # their names sort by time
_NO_ITERATION_LIMIT = 10**9  # ASHA needs one, but a trial ends at its own length

# Tune's record of a trial, in a state file. Its first entry is the trial's config and status, as JSON.
TrialRecord = list[str]


def trial_name(tune_trial: Any) -> str:
    """Return our name for one of Tune's trials, which is also that of its folder."""
    return tune_trial.config["job"]["name"]


def is_stopped_early(trial_folder: Path) -> bool:
    """Return whether the scheduler has stopped the trial, or told it to stop."""
    return (trial_folder / STOPPED_EARLY).exists()


def trial_records(folder: Path) -> dict[str, TrialRecord]:
    """Return Tune's latest record of each trial of a sweep, by the trial's name."""
    records = {}
    for path in sorted(folder.glob(_STATE_FILES)):
        for record in _read_state(path).get("trial_data", []):
            name = json.loads(record[0])["config"]["job"]["name"]
            records[name] = record
    return records


def is_terminated(record: TrialRecord | None) -> bool:
    """Return whether Tune has seen the trial end without an error."""
    return record is not None and json.loads(record[0])["status"] == "TERMINATED"


def merge_states(folder: Path) -> None:
    """Put the records of all trials into the last state file, and delete the earlier files."""
    paths = sorted(folder.glob(_STATE_FILES))
    if len(paths) < 2:
        return
    *earlier, last = paths
    state = _read_state(last)
    if not state:
        return
    write_text(last, json.dumps(state | {"trial_data": list(trial_records(folder).values())}))
    for path in earlier:
        path.unlink()


def _read_state(path: Path) -> dict[str, Any]:
    """A damaged file counts as empty. Its trials then report their logs to Tune again."""
    try:
        return json.loads(path.read_bytes())
    except ValueError:
        return {}


class GracefulScheduler(FIFOScheduler):
    """Lets one of Tune's schedulers decide, but asks a trial to save and end, where Tune would kill it at once.

    The request is the file `STOPPED_EARLY` in the trial's folder, so it also outlasts a resume.
    """

    def __init__(self, settings: SchedulerSettings, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._column = settings.column
        self._scheduler = _tune_scheduler(settings)

    def on_trial_add(self, tune_controller: Any, trial: Any) -> None:
        self._scheduler.on_trial_add(tune_controller, trial)

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict) -> str:
        trial_folder = self._folder / trial_name(trial)
        is_measured = not math.isnan(result[self._column])  # only some iterations are validated
        if is_measured and not is_stopped_early(trial_folder):
            decision = self._scheduler.on_trial_result(tune_controller, trial, result)
            if decision == TrialScheduler.STOP and result["done_share"] < 1:
                note = f"The scheduler stopped this trial for its result in iteration {result['iteration']}.\n"
                write_text(trial_folder / STOPPED_EARLY, note)
        return TrialScheduler.CONTINUE


def _tune_scheduler(settings: SchedulerSettings) -> TrialScheduler:
    """Make asynchronous successive halving (ASHA; Li et al., 2020) or the median rule (Golovin et al., 2017)."""
    options = {
        "time_attr": "iteration",
        "metric": settings.column,
        "mode": "max" if settings.metric == "return" else "min",
        "grace_period": settings.grace_period,
    }
    if settings.name == "asha":
        return ASHAScheduler(max_t=_NO_ITERATION_LIMIT, reduction_factor=settings.reduction_factor, **options)
    return MedianStoppingRule(**options)


# Tune's state in stored sweep folders is pickled with these names.
name_of = trial_name
GentleScheduler = GracefulScheduler
