"""The options that all jobs on a corpus of files share."""

import functools
import os
import re
from pathlib import Path
from typing import Any

import click

from nearsift.cli import options, output
from nearsift.index.corpus.running.budget import LEAST_MEMORY, Resources
from nearsift.index.runtime.memory import keep_freed
from nearsift.index.runtime.threads import usable_cores

#: The limits of the freed memory that each thread keeps.
_LEAST_KEPT = 2**24
_MOST_KEPT = 2**26
_SIZE = re.compile(r"\s*(\d{1,15}(?:\.\d+)?)\s*(?:([KMGT])(i?)B?|B)\s*", re.IGNORECASE)


class _Size(click.ParamType[int]):
    name = "size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        found = _SIZE.fullmatch(str(value))
        if not found or not float(found[1]):
            self.fail("it should be a size with a unit, like 500MB or 4GB", param, ctx)
        power = " KMGT".index((found[2] or " ").upper())
        return int(float(found[1]) * (1024 if found[3] else 1000) ** power)


class _Input(click.Path):
    """A file, a folder or -, which must exist, or else a glob."""

    def __init__(self) -> None:
        super().__init__(exists=True, allow_dash=True)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if re.search(r"[*?[]", value) and not os.path.lexists(value):
            return value
        return super().convert(value, param, ctx)


class Command(click.Command):
    """Refuses `INPUT --against exams/*`, of which the shell makes one exam and more inputs."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        triples = list(zip(args, args[1:], args[2:], strict=False))
        rest = super().parse_args(ctx, args)
        for option, value, following in triples:
            if option == "--against" and following in ctx.params["inputs"][1:]:
                ctx.fail(
                    f"--against takes only {value}, so {following} would be an INPUT: "
                    "put a glob in quotes, or repeat --against"
                )
        return rest


INPUT = _Input()

inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=INPUT)
kept = click.option(
    "-o",
    "--output",
    "path",
    type=click.Path(allow_dash=True, readable=False),
    default="-",
    help="A file for the kept records, in the format of its name, or a folder for several inputs. "
    "By default, standard output.",
)
report = click.option(
    "--report",
    type=click.Path(dir_okay=False, allow_dash=True, readable=False),
    help="List what was dropped, in the format that its name asks for.",
)


def using_resources(command: options.Command) -> options.Command:
    """Add --memory, --work-dir and --scheduler. The command gets them as `resources`."""

    @click.option(
        "--memory",
        type=_Size(),
        default="1GB",
        show_default=True,
        help="The memory to use, in each process. The rest of the work goes to disk.",
    )
    @click.option(
        "--work-dir",
        type=click.Path(file_okay=False),
        metavar="DIR",
        help="Where work files go. With it, the same command resumes a job that was stopped.",
    )
    @click.option(
        "--scheduler", metavar="ADDRESS", help="Run on a Dask cluster that shares these files."
    )
    @functools.wraps(command)
    def with_resources(
        memory: int, work_dir: str | None, scheduler: str | None, **rest: Any
    ) -> None:
        if memory < LEAST_MEMORY:
            output.say(f"A job needs up to {LEAST_MEMORY // 10**6}MB, even with a lower --memory.")
        keep_freed(min(_MOST_KEPT, max(_LEAST_KEPT, memory // (8 * usable_cores()))))
        command(resources=Resources(memory, work_dir, scheduler), **rest)

    return with_resources


def check_report(report: str | None, path: str, inputs: tuple[str, ...]) -> None:
    taken = [path, *(each for each in inputs if each != "-")]
    if report is not None and Path(report).resolve() in (Path(each).resolve() for each in taken):
        raise click.UsageError("--report needs a place of its own")
