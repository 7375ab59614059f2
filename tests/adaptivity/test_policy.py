"""Loading policies."""

import pytest
import safetensors.numpy
from support.helpers import ROOT

from asmr import InputError
from asmr.adaptivity.policy import Policy
from asmr.algorithms.settings import Settings, in_version_of
from asmr.algorithms.sweep_file import SweepPlan
from asmr.models.policy_file import SHIPPED, PolicyFile


def test_shipped_policies_are_small_and_name_their_training():
    trials = [trial for path in (ROOT / "tune_configs").glob("shipped*") for trial in SweepPlan.read(path).trials]
    trainings = [trial.settings for trial in trials]
    paths = sorted(SHIPPED.iterdir())
    assert [path.stem for path in paths] == sorted(trial.method for trial in trials) and len(paths) == 7
    for path in paths:
        stored = Settings.parse(PolicyFile.read(path).config)
        assert path.stat().st_size < 10**6 and stored in [in_version_of(stored, settings) for settings in trainings]


def test_damaged_and_newer_policy_files_are_refused(tmp_path):
    data = (SHIPPED / "poisson2d.safetensors").read_bytes()
    for content, cause in [(data[:-4] + b"1234", "checksum"), (data[:-4], "damaged")]:
        (tmp_path / "p").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            PolicyFile.read(tmp_path / "p")
    safetensors.numpy.save_file({}, tmp_path / "p", {"asmr": '{"version": 3}'})
    with pytest.raises(InputError, match="format version 3"):
        PolicyFile.read(tmp_path / "p")


def test_a_shipped_policy_is_found_by_name_unless_a_file_has_that_name(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert Policy.load("Heat2D").file.fits["equation"] == "heat"
    assert cli("export", "adapt2d", "-o", "heat2d")[0] == 0
    assert Policy.load("heat2d").settings.method == "adapt"
