"""Ending cleanly when the signal to stop has ended Ray's processes too, as scancel's does."""

import os
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import ray

from asmr.errors import InputError

_FAREWELL = "asmr: the cluster has ended too; --resume goes on from the last checkpoint of each run"
_WATCH_SECONDS = 0.5
_ENDING_SECONDS = 5.0  # between the first and the last process that one cancellation ends


@contextmanager
def leaving_with_the_cluster(should_stop: Callable[[], bool], status: int, patience: float = 0) -> Iterator[None]:
    """Exit with `status` if told to stop and the cluster is gone. Ray would raise, or wait a minute and then abort.

    Work that can still save without the cluster gets `patience` seconds for it.
    """
    address = ray.get_runtime_context().gcs_address
    is_over = threading.Event()

    def is_cancelled() -> bool:
        return should_stop() and _is_gone(address)

    def watch() -> None:
        while not is_over.wait(_WATCH_SECONDS):
            if is_cancelled() and not is_over.wait(patience):
                _leave(status)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except (InputError, OSError):
        raise  # these name their own cause
    except Exception:
        is_over.set()
        # A worker's death can reach us before the head's, and before our own signal.
        if _comes_true(is_cancelled, _ENDING_SECONDS):
            _leave(status)
        raise
    finally:
        is_over.set()


def _is_gone(address: str) -> bool:
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _WATCH_SECONDS).close()
    except TimeoutError:
        return False  # it may only be busy
    except OSError:
        return True
    return False


def _comes_true(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(_WATCH_SECONDS)
    return True


def _leave(status: int) -> None:
    print(_FAREWELL, file=sys.stderr, flush=True)
    os._exit(status)  # an orderly exit would wait for the cluster
