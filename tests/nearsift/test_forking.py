"""Each scene runs in an interpreter of its own, so that a child can exit as a program does."""

import os
import pickle
import subprocess
import sys
from textwrap import dedent

import pytest

import nearsift

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="forks need Linux")


def output_of(script, argument):
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", dedent(script), argument]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.splitlines()


def test_a_client_gives_each_forked_worker_its_own_answers(url):
    script = """
        import multiprocessing, sys, nearsift

        client = nearsift.Client(sys.argv[1])
        client.add("c", [{"id": n, "tokens": [n]} for n in range(400)])

        def best(n):
            return int(client.search("c", tokens=[n]).hits[0].id)

        with multiprocessing.get_context("fork").Pool(4) as pool:
            print(pool.map(best, range(400), chunksize=1) == list(range(400)))
            print(pool.apply(client.describe, ["c"]).count)
        print(best(7))
    """
    assert output_of(script, url) == ["True", "400", "7"]


def test_a_pickled_client_has_connections_of_its_own(url):
    with nearsift.Client(url) as client:
        client.create("c")
        copy = pickle.loads(pickle.dumps(client))
    with copy:
        assert copy.describe("c").count == 0


def test_an_open_directory_cannot_be_pickled(tmp_path):
    with nearsift.open(tmp_path) as db, pytest.raises(TypeError, match="use threads"):
        pickle.dumps(db)


def test_a_child_cannot_use_its_parents_directory(tmp_path):
    script = """
        import os, sys, nearsift

        with nearsift.open(sys.argv[1] + "/parent") as db:
            db.add("c", [{"id": n, "text": "x"} for n in range(3)])
            begun = db.export("c")
            next(begun)
            if os.fork() == 0:
                for use in (
                    db.collections,
                    lambda: db.add("c", [{"id": 9, "text": "y"}]),
                    lambda: db.search("c", "x"),
                    lambda: db.delete("c", [1]),
                    lambda: list(db.pairs("c")),
                    lambda: next(begun),
                    lambda: nearsift.open(sys.argv[1] + "/parent"),
                ):
                    try:
                        use()
                    except nearsift.StorageError as error:
                        print("forked" in error.message)
                with nearsift.open(sys.argv[1] + "/child") as own:
                    print(own.add("c", [{"id": 1, "text": "x"}]).indexed)
                sys.exit()
            os.wait()
            try:
                nearsift.open(sys.argv[1] + "/parent")
            except nearsift.StorageError:
                print("still locked")
            db.add("c", [{"id": 3, "text": "x"}])
            print(len(list(begun)), db.describe("c").count)
    """
    assert output_of(script, tmp_path) == ["True"] * 7 + ["1", "still locked", "2 4"]


def test_a_child_that_outlives_its_parents_use_changes_no_file(tmp_path):
    """Closing its copy of the connection would checkpoint and delete the later process's log."""
    script = """
        import os, pathlib, subprocess, sys, nearsift

        def files():
            return {each.name: each.read_bytes() for each in pathlib.Path(sys.argv[1]).iterdir()}

        db = nearsift.open(sys.argv[1])
        db.add("c", [{"id": n, "text": "x"} for n in range(500)])
        waiting, release = os.pipe()
        child = os.fork()
        if child == 0:
            os.read(waiting, 1)
            sys.exit()
        db.close()
        killed = "db = nearsift.open(sys.argv[1]); db.delete('c', [1]); os._exit(0)"
        subprocess.run([sys.executable, "-c", "import os, sys, nearsift; " + killed, sys.argv[1]])
        before = files()
        os.write(release, b"x")
        os.waitpid(child, 0)
        print(files() == before)
        with nearsift.open(sys.argv[1]) as db:
            print(db.describe("c").count)
    """
    assert output_of(script, tmp_path) == ["True", "499"]
