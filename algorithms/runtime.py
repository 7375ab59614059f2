"""Connect to Ray, and run work on it: the cluster that a job was submitted to, or else a private one on loopback."""

import itertools
import os
import secrets
import site
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ray
from ray._private import ray_constants
from tqdm import tqdm

from asmr import caches, user_warnings
from asmr.algorithms import machine
from asmr.envs.reference import cache_folder
from asmr.errors import InputError

_START_ATTEMPTS = 3
_OBJECT_STORE_BYTES = 2**30  # enough for episodes and weights; Ray's default is a fraction of all the machine's memory


def has_cluster() -> bool:
    """Return whether Ray is running or RAY_ADDRESS names a cluster, as it does under `ray job submit`."""
    return ray.is_initialized() or os.environ.get("RAY_ADDRESS", "local") not in ("", "local")


@contextmanager
def connect(cpus: int | None = None) -> Iterator[None]:
    """Join the cluster at RAY_ADDRESS, or start a Ray on `cpus` cores that talks to nothing but loopback.

    Leaving the context disconnects. If Ray is already running in this process, it is used as it is and left running.

    Args:
        cpus: For a Ray that is started here. By default, all that the process may use.
    """
    if ray.is_initialized():
        yield
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        try:
            if has_cluster():
                _join_cluster()
            else:
                _start_private(cpus or machine.usable_cpus(), home)
            yield
        finally:
            ray.shutdown()


def _join_cluster() -> None:
    try:
        ray.init(logging_level="ERROR")
    except (ConnectionError, ray.exceptions.AuthenticationError) as error:
        raise InputError(f"cannot join the Ray cluster at RAY_ADDRESS: {str(error).splitlines()[0]}") from None


def _start_private(cpus: int, home: str) -> None:
    """Start a Ray on this machine alone. Its processes get the empty folder `home` as their home."""
    # A token of our own keeps Ray from writing one into the user's home. It must outlive this call.
    os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))
    ray_constants.ENABLE_RAY_CLUSTER = False  # Ray read this from the variable below when it was imported
    # Without this file in the home folder, Ray asks cloud metadata addresses where it is running.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}")
    variables = {
        "HOME": home,
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_TMPDIR": machine.socket_folder(),
        "PYTHONWARNINGS": "ignore",
        # What workers would otherwise look for in that home.
        "ASMR_CACHE": str(cache_folder()),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": str(caches.user_cache()),
    }
    with _temporary_environment(variables):
        _start_with_retries(cpus)


def _start_with_retries(cpus: int) -> None:
    """Ray gives its processes a fixed, short time to start, which a busy machine or a cold file system can exceed."""
    for attempt in range(_START_ATTEMPTS):
        if attempt:
            user_warnings.warn(f"Ray did not start in time; attempt {attempt + 1} of {_START_ATTEMPTS}")
        try:
            ray.init(
                "local",
                num_cpus=cpus,
                include_dashboard=False,
                logging_level="ERROR",
                object_store_memory=_OBJECT_STORE_BYTES,
            )
            return
        except Exception as error:  # Ray has no class for this error
            if "timed out during startup" not in str(error):
                raise
            ray.shutdown()
    logs = Path(os.environ["RAY_TMPDIR"], "ray")
    raise InputError(f"Ray did not start in time; try again when the machine is less busy, or see its logs in {logs}")


@contextmanager
def _temporary_environment(values: Mapping[str, str]) -> Iterator[None]:
    previous = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in previous.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def parallel_map(function: Callable, jobs: Iterable[tuple], label: str, should_stop: Callable[[], bool] = bool) -> list:
    """Compute `function(*job)` for each job: as Ray tasks when connected, and otherwise one after another.

    Args:
        function: It must be picklable.
        jobs: The arguments of each call.
        label: For the progress bar.
        should_stop: Asked after each result. The default, `bool()`, never stops.

    Returns:
        The results in the order of the jobs; only the first ones if told to stop.
    """
    jobs = list(jobs)
    results: Iterable[Any]
    if ray.is_initialized() and len(jobs) > 1:
        remote_function = ray.remote(function)
        futures = [remote_function.remote(*job) for job in jobs]
        results = map(ray.get, futures)
    else:
        results = (function(*job) for job in jobs)
    results = itertools.takewhile(lambda _: not should_stop(), results)
    hide_bar = None if jobs else True  # with None, tqdm shows it on a terminal only
    try:
        return list(tqdm(results, desc=label, total=len(jobs), leave=False, disable=hide_bar))
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, InputError):
            raise error.cause from None  # a user's mistake needs no remote traceback
        raise error from None


def serial_map(function: Callable, jobs: Iterable[tuple], label: str) -> list:
    """Do as `parallel_map`, but in this process and without a progress bar."""
    return [function(*job) for job in jobs]


def check_resources(bundles: list[dict[str, float]]) -> None:
    """Refuse processes that the cluster's nodes could not hold even if idle, since Ray would wait for them for ever.

    The bundles are placed by first-fit decreasing. ASMR_AUTOSCALING turns the check off, for a cluster that can grow.

    Args:
        bundles: The resources of each process, such as {"CPU": 1, "GPU": 0.5}.
    """
    if os.environ.get("ASMR_AUTOSCALING"):
        return
    free_by_node = [dict(node["Resources"]) for node in ray.nodes() if node["Alive"]]
    largest_first = sorted(bundles, key=lambda bundle: (-bundle.get("GPU", 0), -bundle.get("CPU", 0)))
    for bundle in largest_first:
        free = next((free for free in free_by_node if _fits(bundle, free)), None)
        if free is None:
            raise _too_few_resources(bundles)
        for resource, amount in bundle.items():
            free[resource] = free.get(resource, 0) - amount


def _fits(bundle: dict[str, float], free: dict[str, float]) -> bool:
    return all(free.get(resource, 0) >= amount for resource, amount in bundle.items())


def _too_few_resources(bundles: list[dict[str, float]]) -> InputError:
    needed = {resource: sum(bundle.get(resource, 0) for bundle in bundles) for resource in ("CPU", "GPU")}
    total = {"CPU": 0, "GPU": 0} | ray.cluster_resources()
    return InputError(
        f"a run needs {needed['CPU']:g} CPUs and {needed['GPU']:g} GPUs, which the cluster's nodes, with "
        f"{total['CPU']:g} CPUs and {total['GPU']:g} GPUs, cannot give; lower runners, learners, cpus or gpus"
    )
