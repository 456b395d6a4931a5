import copy
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support import ROOT, TOOLS, needs, run

FETCHED = TOOLS / "containers"
# podman writes to these whatever it is told. The namespaces last until the input is closed.
PRIVATE_PLACES = """
for place in /run /dev/shm /var/tmp /var/lib/containers; do
    [ ! -d $place ] || mount -t tmpfs tmpfs $place
done
ip link set lo up
echo ready
exec cat
"""


class Podman:
    """With a store, namespaces and a cgroup of its own."""

    def __init__(self, folder, holder):
        self._enter = "nsenter", f"--target={holder.pid}", "--mount", "--net"
        self.cgroup = f"routed-test-{folder.parent.name}-{os.urandom(4).hex()}"
        (folder / "networks").mkdir()
        settings = {
            "containers": {"default_ulimits": ["nofile=4096:4096", "nproc=4096:4096"]},
            "network": {"network_config_dir": f"{folder}/networks", "network_backend": "netavark"},
            "engine": {
                "tmp_dir": f"{folder}/tmp",
                "events_logger": "none",
                "cgroup_manager": "cgroupfs",
                "runtime": "runc",
                "lock_type": "file",
            },
        }
        store = {"driver": "overlay", "graphroot": "/var/tmp/store", "runroot": f"{folder}/run"}
        self._environment = {
            **os.environ,
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        }
        for name, content in (("CONTAINERS", settings), ("CONTAINERS_STORAGE", {"storage": store})):
            lines = (
                f"{section}.{key} = {json.dumps(value)}\n"
                for section, table in content.items()
                for key, value in table.items()
            )
            (folder / name).write_text("".join(lines))
            self._environment[f"{name}_CONF"] = str(folder / name)

    def on_host(self, pid):
        """The same store, in the network namespace of that process."""
        other = copy.copy(self)
        other._enter = *self._enter[:-1], f"--net=/proc/{pid}/ns/net"
        return other

    def tool(self, *command, **options):
        return run(*self._enter, *command, env=self._environment, timeout=300, **options)

    def __call__(self, *arguments, **options):
        return self.tool("podman", *arguments, **options)

    def compose(self, file, *arguments):
        own = f"--podman-run-args=--cgroup-parent=/{self.cgroup}"
        return self.tool("podman-compose", "--in-pod=false", own, "-f", file, *arguments)

    def start(self, *arguments):
        return self("run", "-d", f"--cgroup-parent=/{self.cgroup}", *arguments).stdout.strip()

    def remove_all(self):
        self("rm", "--all", "--force", "--time=0")
        self("network", "prune", "--force")


@pytest.fixture(scope="session")
def engine_with_images(tmp_path_factory):
    needs("podman", "runc", "iptables", "nsenter")
    if not (FETCHED / "complete").exists():
        pytest.skip("needs root, and the base image that `make test` builds")
    folder = tmp_path_factory.mktemp("podman")
    command = "unshare", "--mount", "--net", "sh", "-ec", PRIVATE_PLACES
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        podman = Podman(folder, holder)
        podman("import", FETCHED / "base.tar", "localhost/base")
        podman(
            *("build", "--pull-never", "--format=docker", "--isolation=chroot"),
            *("-v", f"{FETCHED}/wheels:/wheels:ro", "--build-arg=BASE=localhost/base"),
            "--build-arg=PIP_OPTIONS=--no-index --find-links /wheels",
            *("-f", ROOT / "deploy/Containerfile", "-t", "localhost/routed", ROOT),
        )
        yield podman
        podman.remove_all()
    for top in Path("/sys/fs/cgroup").glob(f"**/{podman.cgroup}"):
        for path, _, _ in os.walk(top, topdown=False):
            with suppress(OSError):
                Path(path).rmdir()


@pytest.fixture
def podman(engine_with_images):
    yield engine_with_images
    engine_with_images.remove_all()


@pytest.fixture
def deploy(tmp_path):
    return Path(shutil.copytree(ROOT / "deploy", tmp_path / "deploy"))
