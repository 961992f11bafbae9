"""The `nearsift` command. It may import anything else of ours, and nothing imports it."""

from nearsift.cli.program import main, run

__all__ = ["main", "run"]
