"""The links that make a checkout look like the installed package, for an editable install.

A wheel has app, index and hashing inside nearsift. A checkout has them beside it. mypy,
import-linter and editors find a package by its folders, so they need the links. git ignores them.
"""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_LINKS = {
    "nearsift/app": "../app",
    "nearsift/hashing": "../hashing",
    "nearsift/index": "../index",
    # This folder goes on the import path. The checkout itself would expose app and index there.
    ".editable/nearsift": "../nearsift",
}


class LinkPackages(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            return
        for name, target in _LINKS.items():
            link = Path(self.root, name)
            link.parent.mkdir(exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(Path(target), target_is_directory=True)
