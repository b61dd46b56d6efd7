"""Runs on_two_nodes.py in a virtual machine with an NFS server and two clients (make test-nfs)."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cluster.on_two_nodes import run_on_local_disk

HERE = Path(__file__).resolve().parent


@pytest.mark.nfs
@pytest.mark.timeout(2400)
@pytest.mark.parametrize("tests", ["nfs3", "not nfs3"], ids=["version 3", "version 4.2"])
def test_two_nfs_clients(tmp_path, missing, tests):
    """A machine has one core, so each version gets its own."""
    if platform.machine() != "x86_64":
        pytest.skip("User-Mode Linux runs only on x86-64")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin"
    if not all(shutil.which(name, path=path) for name in ("linux.uml", "rpc.nfsd", "modprobe", "ip")):
        missing("the NFS machine needs: apt-get install user-mode-linux nfs-kernel-server kmod iproute2")
    if os.geteuid():
        missing("the NFS machine needs root")
    run_on_local_disk(tmp_path)  # which also compiles the kernels, a slow business in the virtual machine
    environment = os.environ | {
        "PATH": path,
        "LOCAL_RUN": str(tmp_path),
        "UCX_TLS": "tcp,self",  # the nodes share a kernel, so UCX would take them for one
    }
    command = [HERE / "nfs-machine.sh", sys.executable, "-m", "pytest", HERE / "on_two_nodes.py", "-k", tests]
    command += ["-q", "-raP", "--durations=5", "--timeout=1500", f"--basetemp={tmp_path / 'nodes'}"]
    command += ["-p", "no:cacheprovider"]
    assert subprocess.run(command, cwd=HERE.parents[1], env=environment).returncode == 0
