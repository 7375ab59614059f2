"""What the driver of a sweep prints, and how it stops."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ray import tune

from asmr.algorithms.experiment import is_stopped_early, name_of
from asmr.algorithms.pace import Pace
from asmr.models import checkpoints


@dataclass
class _Progress:
    saved: int  # the iteration that the trial goes on from
    tenths: int = 0  # of its training, as last printed
    pace: Pace = field(default_factory=Pace)


class Watcher(tune.Callback, tune.Stopper):
    """Prints how the trials go. On a request to stop it tells them to save, and ends the sweep once they have."""

    def __init__(self, folder: Path, should_stop: Callable[[], bool], stop_file: Path) -> None:
        self.folder, self.should_stop, self.stop_file = folder, should_stop, stop_file
        self.running: dict[str, _Progress] = {}

    def __reduce__(self) -> tuple:
        return Watcher, (self.folder, bool, self.stop_file)  # Tune saves its callbacks, but cannot save a handler

    def __deepcopy__(self, memo: dict) -> "Watcher":
        return self

    def __call__(self, trial_id: str, result: dict) -> bool:
        return False

    def stop_all(self) -> bool:
        if self.should_stop():
            self.stop_file.touch()
        return self.should_stop() and not self.running

    def on_trial_start(self, *, trial: Any, **info: Any) -> None:
        last = checkpoints.of_run(self.folder / name_of(trial))[-1:]
        saved = int(last[0].name) if last else 0
        self.running[trial.trial_id] = _Progress(saved)
        self._say(trial, f"started again after iteration {saved}" if saved else "started")

    def on_trial_result(self, *, trial: Any, result: dict, **info: Any) -> None:
        progress = self.running[trial.trial_id]
        left = progress.pace.seconds_left(result["seconds"], result["done_share"])
        if result["iteration"] <= progress.saved:
            return  # a row of its earlier log
        if (tenths := int(10 * result["done_share"])) > progress.tenths:
            progress.tenths = tenths
            self._say(trial, f"{result['done_share']:.0%} at iteration {result['iteration']}, {left / 60:.1f} min left")

    def on_trial_recover(self, *, trial: Any, **info: Any) -> None:
        self.running.pop(trial.trial_id, None)
        self._say(trial, "failed, and will go on from its last checkpoint")

    def on_trial_complete(self, *, trial: Any, **info: Any) -> None:
        self.running.pop(trial.trial_id, None)
        if is_stopped_early(self.folder / name_of(trial)):
            self._say(trial, "stopped early by the scheduler")

    def on_trial_error(self, *, trial: Any, **info: Any) -> None:
        self.running.pop(trial.trial_id, None)

    def _say(self, trial: Any, news: str) -> None:
        print(f"{name_of(trial)}: {news}", flush=True)
