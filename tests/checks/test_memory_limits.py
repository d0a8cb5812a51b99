import ctypes
import os
import re
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

import sc_sbm
from sc_sbm import _checks
from sc_sbm._checks import limits

GIB = 2**30
V1, V2 = "memory.limit_in_bytes", "memory.max"


@pytest.mark.parametrize(
    ("membership", "root", "kind", "files"),
    [
        ("0::/", "/", "cgroup2", {V2: 2 * GIB}),
        ("0::/slurm/job/step", "/", "cgroup2", {f"slurm/job/step/{V2}": "max", f"slurm/job/{V2}": 2 * GIB}),
        ("0::/a/b", "/", "cgroup2", {f"a/b/{V2}": 2 * GIB, f"a/{V2}": 3 * GIB, f"other/{V2}": 1}),
        ("5:cpu:/x\n4:memory:/a/b\n0::/", "/", "cgroup", {f"a/b/{V1}": 2**63 - 4096, f"a/{V1}": 2 * GIB}),
        ("4:cpu,memory:/docker/c/job", "/docker/c", "cgroup", {V1: 3 * GIB, f"job/{V1}": 2 * GIB}),
        ("4:memory:/elsewhere", "/docker/c", "cgroup", {V1: 2 * GIB}),
    ],
)
def test_the_tightest_cgroup_above_the_process_sets_the_limit(
    membership, root, kind, files, tmp_path, monkeypatch
):
    (tmp_path / "cgroup").write_text(membership + "\n")
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {root} {tmp_path}/fs rw shared:9 - {kind} cgroup rw\n")
    for name, limit in files.items():
        (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "fs" / name).write_text(f"{limit}\n")
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    _checks.fits_in_memory(GIB, "This", "")
    with pytest.raises(MemoryError, match=r"limit is 1\.0 GiB, half of what this job or container"):
        _checks.fits_in_memory(GIB + 1, "This", "")


def test_without_proc_the_machine_sets_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    with pytest.raises(MemoryError, match="half of this machine's"):
        _checks.fits_in_memory(2**60, "This", "")


def test_without_sysconf_windows_is_asked_and_a_guess_is_called_one(tmp_path, monkeypatch):
    def installed(kib):
        kib[0] = 64 * 2**20
        return True

    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(ctypes, "windll", windows := Mock(), raising=False)
    for answer, words in (installed, "32.0 GiB, half of this machine's"), (lambda _: 0, "an assumed 16 GiB"):
        windows.kernel32.GetPhysicallyInstalledSystemMemory = answer
        with pytest.raises(MemoryError, match=words):
            _checks.fits_in_memory(2**60, "This", "")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize(
    ("name", "field", "flag"), [("RLIMIT_AS", "VmSize", "v"), ("RLIMIT_DATA", "VmData", "d")]
)
def test_a_request_beyond_a_resource_limit_is_refused(bridged, name, field, flag):
    import resource

    kind = getattr(resource, name)
    before = resource.getrlimit(kind)
    used = 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    resource.setrlimit(kind, (used + GIB, before[1]))
    try:
        assert sc_sbm.tl.predict(bridged, 1, n_samples=2).n_obs == 120
        with pytest.raises(ValueError, match=rf"limit is 0\.5 GiB.*ulimit -{flag}.*`n_samples`"):
            sc_sbm.tl.predict(bridged, 1, n_samples=500_000)
    finally:
        resource.setrlimit(kind, before)
