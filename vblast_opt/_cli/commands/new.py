"""`vblast-opt new`."""

import os
import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from ..._errors import InputError
from ..._files.atomic import write_text
from ..terminal import printable


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The file to write; .toml is added if it is left off.")],
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented problem file to start from."""
    if not os.path.basename(name).strip(". "):
        raise InputError(f"NAME must be a file's name, such as uplink, not {name!r}")
    path = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists; choose another name, or add --force to replace it")
    write_text(path, resources.files("vblast_opt._cli").joinpath("template.toml").read_text(encoding="utf-8"))
    print(printable(f"Wrote {path}. Edit it, then run: vblast-opt solve {shlex.quote(str(path))}"))
