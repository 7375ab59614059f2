"""Reaching Ray: the cluster that a job was submitted to, or else a private one on loopback."""

import itertools
import os
import secrets
import site
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ray
from ray._private import ray_constants
from tqdm import tqdm

from asmr import caches
from asmr.algorithms import machine
from asmr.envs.reference import cache_folder
from asmr.errors import InputError

_START_ATTEMPTS = 3


def has_cluster() -> bool:
    """`ray job submit` sets RAY_ADDRESS."""
    return ray.is_initialized() or os.environ.get("RAY_ADDRESS", "local") not in ("", "local")


@contextmanager
def connect(cpus: int | None = None) -> Iterator[None]:
    """Join the cluster at RAY_ADDRESS, or start a Ray on `cpus` cores that talks to nothing but loopback."""
    if ray.is_initialized():
        yield
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        try:
            if has_cluster():
                _join()
            else:
                _start_embedded(cpus or machine.usable_cpus(), home)
            yield
        finally:
            ray.shutdown()


def _join() -> None:
    try:
        ray.init(logging_level="ERROR")
    except (ConnectionError, ray.exceptions.AuthenticationError) as error:
        raise InputError(f"cannot join the Ray cluster at RAY_ADDRESS: {str(error).splitlines()[0]}") from None


def _start_embedded(cpus: int, home: str) -> None:
    # A token of our own keeps Ray from writing one into the user's home. It must outlive this call.
    os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))
    ray_constants.ENABLE_RAY_CLUSTER = False  # read from the variable below, but on import
    # Without this file in the home folder, Ray asks cloud metadata addresses where it is running.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}")
    private = {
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
    with _environment(private):
        _start_patiently(cpus)


def _start_patiently(cpus: int) -> None:
    """Ray gives its own processes a fixed, short time, which a busy machine or a cold file system can pass."""
    for attempt in range(_START_ATTEMPTS):
        if attempt:
            warnings.warn(f"Ray did not start in time; attempt {attempt + 1} of {_START_ATTEMPTS}", stacklevel=1)
        try:
            ray.init("local", num_cpus=cpus, include_dashboard=False, logging_level="ERROR", object_store_memory=2**30)
            return
        except Exception as error:  # it has no class of its own
            if "timed out during startup" not in str(error):
                raise
            ray.shutdown()
    logs = Path(os.environ["RAY_TMPDIR"], "ray")
    raise InputError(f"Ray did not start in time; try again when the machine is less busy, or see its logs in {logs}")


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def parallel_map(function: Callable, jobs: Iterable[tuple], label: str, should_stop: Callable[[], bool] = bool) -> list:
    """`function(*job)` for each job: as Ray tasks when connected, else one after another. Fewer if told to stop."""
    jobs = list(jobs)
    results: Iterable[Any] = (function(*job) for job in jobs)
    if ray.is_initialized() and len(jobs) > 1:
        remote = ray.remote(function)
        results = map(ray.get, [remote.remote(*job) for job in jobs])
    results = itertools.takewhile(lambda _: not should_stop(), results)
    try:
        return list(tqdm(results, label, len(jobs), leave=False, disable=None if jobs else True))
    except ray.exceptions.RayTaskError as error:
        raise error.cause if isinstance(error.cause, InputError) else error from None


def check_resources(bundles: list[dict[str, float]]) -> None:
    """Refuse processes that the cluster's nodes could not hold even if they were idle."""
    if os.environ.get("ASMR_AUTOSCALING"):
        return
    free = [dict(node["Resources"]) for node in ray.nodes() if node["Alive"]]
    for bundle in sorted(bundles, key=lambda bundle: (-bundle.get("GPU", 0), -bundle.get("CPU", 0))):
        fitting = [node for node in free if all(node.get(kind, 0) >= amount for kind, amount in bundle.items())]
        if not fitting:
            need = {kind: sum(part.get(kind, 0) for part in bundles) for kind in ("CPU", "GPU")}
            have = {"CPU": 0, "GPU": 0} | ray.cluster_resources()
            raise InputError(
                f"a run needs {need['CPU']:g} CPUs and {need['GPU']:g} GPUs, which the cluster's nodes, with "
                f"{have['CPU']:g} CPUs and {have['GPU']:g} GPUs, cannot give; lower runners, learners, cpus or gpus"
            )
        for kind, amount in bundle.items():
            fitting[0][kind] = fitting[0].get(kind, 0) - amount
