"""Build the Dockerfile with buildah and use the image: `make container`. It needs root, no engine.

The base is Debian, made by debootstrap from the mirror that apt is set to. buildah cannot run a
container with a read-only root, so the image is mounted read-only and entered with chroot, with
the user, environment, entry point and health check that it declares.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx2

import nearsift
from tests.index.formats.test_parquet import saved

ROOT = Path(__file__).parents[1]
BUS = "The night bus leaves from the north side of the station"
#: Runs a command in the root $0, with the volume $1, as the user $2.
ENTER = """
mount --bind "$0" "$0" && mount -o remount,bind,ro "$0"
mount --bind "$1" "$0/data" && mount --rbind /dev "$0/dev" && mount --rbind /proc "$0/proc"
user=$2; shift 2; exec chroot --userspec "$user:$user" "$0" env -i "$@"
"""


def output(*command):
    return subprocess.check_output(command, text=True).strip()


def as_this_pip(folder):
    """Options that let the build reach packages as this machine's pip does."""
    listed = re.findall(r"\.([\w-]+)='(.*)'", output(sys.executable, "-m", "pip", "config", "list"))
    pip = {key: value for key, value in listed if key in ("index-url", "cert", "trusted-host")}
    mounts = [f"--volume={folder}/pip.conf:/etc/pip.conf:ro"]
    if "cert" in pip:
        mounts.append(f"--volume={pip['cert']}:/etc/pip.crt:ro")
        pip["cert"] = "/etc/pip.crt"
    (folder / "pip.conf").write_text("\n".join(["[global]", *map(" = ".join, pip.items())]))
    return mounts


def build(folder):
    """Return the image's root and its configuration."""
    buildah = [
        "buildah",
        "--root",
        folder / "images",
        "--runroot",
        folder / "run",
        "--storage-driver",
        "vfs",
    ]
    sources = output("apt-get", "indextargets", "--format", "$(RELEASE) $(REPO_URI)")
    release, mirror = next(
        each.split() for each in sources.splitlines() if "-" not in each.split()[0]
    )
    packages = "--include=python3,python3-venv,ca-certificates"
    output("debootstrap", "--variant=minbase", packages, release, folder / "base", mirror)
    base = output(*buildah, "from", "scratch")
    output(*buildah, "add", base, folder / "base", "/")
    output(*buildah, "commit", "--quiet", base, "localhost/base")
    options = [
        "--isolation=chroot",
        "--format=docker",
        "--build-arg=BASE=localhost/base",
        *as_this_pip(folder),
    ]
    output(*buildah, "build", *options, "--tag=localhost/nearsift", ROOT)
    image = json.loads(output(*buildah, "inspect", "--type=image", "localhost/nearsift"))
    return output(*buildah, "mount", output(*buildah, "from", "localhost/nearsift")), image[
        "Docker"
    ]["config"]


def check(root, config, volume):
    def inside(*command, **environment):
        variables = [*config["Env"], *(f"{name}={value}" for name, value in environment.items())]
        return [
            "unshare",
            "--mount",
            "sh",
            "-ec",
            ENTER,
            root,
            volume,
            config["User"],
            *variables,
            *command,
        ]

    @contextmanager
    def running():
        command = inside(
            *config["Entrypoint"], *config["Cmd"], NEARSIFT_PORT=0, NEARSIFT_API_KEY="k"
        )
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                port = re.search(r"0\.0\.0\.0:(\d+)", server.stdout.readline())[1]
                probe = inside(*config["Healthcheck"]["Test"][1:], NEARSIFT_PORT=port)
                healths = []
                while 0 not in healths and len(healths) < 300:
                    healths.append(subprocess.run(probe, capture_output=True).returncode)
                    time.sleep(1)
                assert healths[-1] == 0
                with nearsift.Client(f"http://127.0.0.1:{port}", api_key="k") as db:
                    yield db, port, healths
            finally:
                server.terminate()
        assert server.returncode == 0
        assert not list(volume.glob("*-wal"))

    assert output(*inside("id", "-u")) == "10001"
    assert (
        "Read-only"
        in subprocess.run(inside("touch", "/tmp/x"), capture_output=True, text=True).stderr
    )
    with running() as (db, port, healths):
        assert healths[0] == 1, "it was healthy before it had compiled"
        db.add("c", [{"id": "a", "text": BUS}])
        assert db.search("c", f"{BUS} now").hits == [nearsift.Hit("a", 0.9)]
        upload = {
            "content": saved({"id": ["p"], "text": ["Parquet"]}),
            "headers": {"authorization": "Bearer k"},
        }
        httpx2.post(
            f"http://127.0.0.1:{port}/collections/c/documents", timeout=60, **upload
        ).raise_for_status()
        httpx2.post(
            f"http://127.0.0.1:{port}/snapshots", headers=upload["headers"]
        ).raise_for_status()
    with running() as (db, _, healths):
        assert len(healths) < 15, "the kernels were compiled again"
        assert db.search("c", BUS).hits == [nearsift.Hit("a", 1)]
    print(output(*inside(*config["Entrypoint"], "check")))
    print("The image indexes, searches, stops on SIGTERM and restarts, with a read-only root.")


if __name__ == "__main__":
    if os.geteuid() != 0:
        sys.exit("this needs root, buildah and debootstrap")
    with tempfile.TemporaryDirectory() as scratch:
        (data := Path(scratch, "volume")).mkdir()
        os.chown(data, 10001, 10001)
        check(*build(Path(scratch)), data)
