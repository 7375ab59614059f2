"""cluster/slurm.sbatch: time limits, requeueing, and nodes that fail."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support.helpers import ROOT, wait_for

pytestmark = pytest.mark.slow


STAND_INS = {
    "squeue": 'echo "$LEFT"',
    "scontrol": '[ "$1" = show ] && printf "one\\ntwo\\n" || echo "$@" >> "$WORK/requeued"',
    "srun": '[[ "$*" != *--nodelist=$BROKEN* ]] || exit 1; while [[ $1 = --* ]]; do shift; done; exec "$@"',
    "ray": """[[ "$*" != *--head* ]] || { env; cat ~/ray_bootstrap_config.yaml; } > "$WORK/head"
        while [ ! -e "$WORK/over" ]; do sleep 0.2; done""",
    "python": '[ "$1" = -c ] || [ "$BROKEN" = none ] || exec sleep 60',
    "asmr": """[[ "$*" != *--dry-run* ]] || { touch "$WORK/checking"; sleep "$CHECK"; exit; }
        trap '[ -z "$SAVES" ] || touch "$WORK/out/asmr_checkpoint.json"; exit 130' TERM
        touch "$WORK/training"; while :; do sleep 0.1; done""",
}


@pytest.fixture
def slurm_job(tmp_path):
    """The script among stand-ins for Slurm, Ray and asmr. tests/slurm_check.sh has the real ones."""
    for name, body in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    usual = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "WORK": str(tmp_path), "ASMR_CACHE": str(tmp_path / "cache")}
    usual |= {"SLURM_JOB_ID": "7", "SLURM_JOB_NODELIST": "n", "SLURM_CPUS_PER_TASK": "1", "ASMR_HEAD_IP": "127.0.0.2"}
    usual |= {"LEFT": "1-00:00:00", "BROKEN": "none", "CHECK": "0", "SAVES": "yes", "HOME": str(tmp_path)}

    def start(**changes):
        with (tmp_path / "log").open("w") as log:
            arguments = ["bash", ROOT / "cluster" / "slurm.sbatch", "smoke", tmp_path / "out"]
            return subprocess.Popen(arguments, env=usual | changes, stdout=log, stderr=log)

    yield start
    (tmp_path / "over").touch()


@pytest.mark.parametrize("saves", ["yes", ""])
def test_a_short_job_trains_first_and_requeues_only_after_progress(saves, slurm_job, tmp_path):
    assert slurm_job(LEFT="0:08", SAVES=saves).wait(60) == (130 if saves else 1)
    assert (tmp_path / "training").exists() and (tmp_path / "requeued").exists() == bool(saves)
    assert ("requeueing would not help" in (tmp_path / "log").read_text()) != bool(saves)


def test_an_early_signal_does_not_kill_the_job(slurm_job, tmp_path):
    job = slurm_job(CHECK="2")
    wait_for((tmp_path / "checking").exists)
    job.send_signal(signal.SIGUSR1)
    assert job.wait(60) == 1 and "raise --time" in (tmp_path / "log").read_text()


def test_the_head_is_kept_from_reporting_and_from_asking_where_it_runs(slurm_job, tmp_path):
    job = slurm_job()
    wait_for(lambda: (tmp_path / "head").exists() and (tmp_path / "head").read_text().endswith("{}\n"))
    job.terminate()
    job.wait(30)
    variables = dict(line.partition("=")[::2] for line in (tmp_path / "head").read_text().splitlines())
    assert (variables["RAY_USAGE_STATS_ENABLED"], variables["RAY_USAGE_STATS_REPORT_URL"]) == ("0", "none")
    assert variables["XDG_CACHE_HOME"] == str(tmp_path / ".cache")
    assert not Path(variables["HOME"]).exists() and not (tmp_path / "ray_bootstrap_config.yaml").exists()


def test_a_failed_worker_is_noticed_at_once(slurm_job, tmp_path):
    assert slurm_job(BROKEN="two").wait(30) == 1 and "failed to start on two" in (tmp_path / "log").read_text()


def test_a_cancelled_job_saves_and_does_not_requeue(slurm_job, tmp_path):
    job = slurm_job()
    wait_for((tmp_path / "training").exists)
    job.terminate()
    assert job.wait(30) == 130 and (tmp_path / "out" / "asmr_checkpoint.json").exists()
    assert not (tmp_path / "requeued").exists()
