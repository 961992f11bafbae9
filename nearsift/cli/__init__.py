"""The `nearsift` command. Heavy imports wait until a command runs, so that --help is quick."""

from nearsift.cli.commands import main, run

__all__ = ["main", "run"]
