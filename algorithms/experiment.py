"""A sweep's folder as one experiment of Tune's, however often it was resumed; and Tune's schedulers."""

import json
from pathlib import Path
from typing import Any

from ray.tune.schedulers import ASHAScheduler, FIFOScheduler, MedianStoppingRule, TrialScheduler

from asmr.algorithms.search import Scheduler
from asmr.files import write_text

STOPPED_EARLY = "stopped-early"  # a file in a trial's folder
_STATES = "experiment_state-*.json"
_ENDLESS = 10**9  # a trial ends by its own length


def name_of(trial: Any) -> str:
    """That of the folder of one of Tune's trials."""
    return trial.config["job"]["name"]


def is_stopped_early(trial: Path) -> bool:
    return (trial / STOPPED_EARLY).exists()


def recorded(folder: Path) -> dict[str, list[str]]:
    """Tune's latest record of each trial, by the name of its folder."""
    return {
        _name(record): record for path in sorted(folder.glob(_STATES)) for record in _state(path).get("trial_data", [])
    }


def is_complete(record: list[str] | None) -> bool:
    return record is not None and json.loads(record[0])["status"] == "TERMINATED"


def merge_states(folder: Path) -> None:
    """Each start writes a state with its own trials, and Tune reads only the last. So that one gets them all."""
    paths = sorted(folder.glob(_STATES))
    if len(paths) > 1 and (state := _state(paths[-1])):
        write_text(paths[-1], json.dumps(state | {"trial_data": list(recorded(folder).values())}))
        for path in paths[:-1]:
            path.unlink()


def _state(path: Path) -> dict[str, Any]:
    """Empty if it is damaged. Its trials then report their logs again."""
    try:
        return json.loads(path.read_bytes())
    except ValueError:
        return {}


def _name(record: list[str]) -> str:
    return json.loads(record[0])["config"]["job"]["name"]


class GentleScheduler(FIFOScheduler):
    """Tune would end a trial at once, without its checkpoint. This tells it to save and end."""

    def __init__(self, plan: Scheduler, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        mode = "max" if plan.metric == "return" else "min"
        shared = {"time_attr": "iteration", "metric": plan.metric, "mode": mode, "grace_period": plan.grace_period}
        if plan.name == "asha":
            self._judge = ASHAScheduler(max_t=_ENDLESS, reduction_factor=plan.reduction_factor, **shared)
        else:
            self._judge = MedianStoppingRule(**shared)

    def on_trial_add(self, tune_controller: Any, trial: Any) -> None:
        self._judge.on_trial_add(tune_controller, trial)

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict) -> str:
        mark = self._folder / name_of(trial) / STOPPED_EARLY
        is_open = not mark.exists()
        verdict = self._judge.on_trial_result(tune_controller, trial, result) if is_open else None
        if verdict == TrialScheduler.STOP and result["done_share"] < 1:
            write_text(mark, f"The scheduler stopped this trial for its result in iteration {result['iteration']}.\n")
        return TrialScheduler.CONTINUE
