"""The time that a run has left."""

from collections import deque

_RECENT_ITERATIONS = 5


class Pace:
    """Goes by the last iterations, since an untrained policy's meshes can take ten times as long as later ones."""

    def __init__(self) -> None:
        self._marks: deque[tuple[float, float]] = deque(maxlen=_RECENT_ITERATIONS)

    def seconds_left(self, seconds: float, done: float) -> float:
        """Call it after each iteration, with the run's time so far and the share that is done."""
        earlier_seconds, earlier_done = self._marks[0] if self._marks else (0.0, 0.0)
        self._marks.append((seconds, done))
        if done <= earlier_done:
            return 0.0
        return (1 - done) * (seconds - earlier_seconds) / (done - earlier_done)
