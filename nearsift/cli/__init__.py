"""The `nearsift` command. Heavy imports wait until a command runs, so that --help is quick."""

from nearsift import _packages

_packages.claim("app")
_packages.claim("hashing")

from nearsift.cli.commands import main, run  # noqa: E402

__all__ = ["main", "run"]
