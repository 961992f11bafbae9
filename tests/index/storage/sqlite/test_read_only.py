"""`nearsift check`, in a process that cannot write to the directory."""

import os
import shutil
import subprocess

import pytest

from benchmarks.server import COMMAND
from nearsift.index.model.errors import DirectoryInUseError
from nearsift.index.storage.sqlite import inspection, recovery
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint
from tests.index.storage.sqlite.helpers import copy_as_if_killed, files_in, run_sql


def on_a_read_only_mount(folder):
    mount = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"'
    return ["unshare", "-rm", "sh", "-c", mount, folder]


def without_permission(folder):
    for path in (folder, *folder.iterdir()):
        path.chmod(path.stat().st_mode & 0o555)
    # Without its capabilities, root is bound by permissions like any user.
    return ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else ["env"]


def run_check(restrict, folder, *options):
    prefix = restrict(folder)
    is_unwritable = [*prefix, "test", "!", "-w", folder]
    if not shutil.which(prefix[0]) or subprocess.run(is_unwritable).returncode:
        pytest.skip("this user cannot make a folder read-only in that way")
    before = files_in(folder)
    command = [*prefix, COMMAND, "check", "--data", folder, *options]
    done = subprocess.run(command, capture_output=True, text=True)
    assert files_in(folder) == before
    return done


@pytest.fixture(params=[on_a_read_only_mount, without_permission])
def restrict(request):
    if os.name != "posix":
        pytest.skip("needs POSIX permissions")
    return request.param


@pytest.fixture
def killed(tmp_path):
    with Store(tmp_path / "live") as store:
        store.upsert("c", disjoint(0, 600))
        return copy_as_if_killed(tmp_path / "live", tmp_path / "killed")


@pytest.mark.parametrize("state", ["closed", "killed", "database and log alone"])
def test_a_sound_directory_is_checked_whole(restrict, killed, state):
    if state == "closed":
        Store(killed).close()
    elif state == "database and log alone":
        (killed / "nearsift.db-shm").unlink()
        (killed / "nearsift.lock").unlink()
    done = run_check(restrict, killed)
    assert done.stdout == f"{killed} is sound: 600 documents in 1 collection.\n", done.stderr


def test_damage_is_reported_though_it_cannot_be_repaired(restrict, killed):
    run_sql(killed, "DELETE FROM parts WHERE array = 'entries'")
    done = run_check(restrict, killed, "--rebuild")
    assert done.stdout == "c: the bucket tables of segment 1 are damaged.\n"
    assert f"cannot rebuild {killed}" in done.stderr


def test_a_directory_in_use_is_refused(restrict, killed):
    with Store(killed, background=False):
        assert "another nearsift process" in run_check(restrict, killed).stderr


def test_an_unreadable_file_is_not_called_damaged(killed):
    (killed / "nearsift.db-wal").chmod(0)
    command = [*without_permission(killed), COMMAND, "check", "--data", killed]
    assert "may not read" in subprocess.run(command, capture_output=True, text=True).stderr


def test_no_file_is_added_to_a_writable_directory(killed):
    (killed / "nearsift.db-shm").unlink()
    (killed / "nearsift.lock").unlink()
    before = files_in(killed)
    assert recovery.check(killed) == (1, 600, [], 0)
    assert files_in(killed) == before


@pytest.mark.parametrize("has_lock_file", [True, False])
def test_a_check_and_a_start_never_both_succeed(killed, monkeypatch, has_lock_file):
    def start_meanwhile(path, folder):
        Store(killed).close()
        return inspection.inspect(path, folder)

    if not has_lock_file:
        (killed / "nearsift.lock").unlink()
    monkeypatch.setattr(recovery, "inspect", start_meanwhile)
    with pytest.raises(DirectoryInUseError):
        recovery.check(killed)
