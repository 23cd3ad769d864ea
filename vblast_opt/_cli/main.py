"""The `vblast-opt` command: finds the subcommands, and turns errors into messages and exit statuses."""

import os
import pkgutil
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer

from .._errors import InputError, VBlastError, VBlastWarning
from .._version import __version__
from . import commands
from .help import TopicalCommand
from .terminal import spell_out_unprintable_signs, tell

DONE, UNSOLVED, BAD_INPUT = 0, 1, 2
INTERRUPTED, PIPE_CLOSED = 130, 141  # as a shell reports SIGINT and SIGPIPE
_LISTED_FIRST = ("new", "solve", "report", "sweep", "required_snr", "simulate")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"vblast-opt {__version__}")
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Power and rate allocation for coded V-BLAST and other successive-cancellation receivers.

    Exit status: 0 done; 1 infeasible, unsolved or a failed check; 2 bad input.
    """


def build_app() -> typer.Typer:
    # No Rich markup: help and error messages quote text such as rate[0] and [link].
    app = typer.Typer(
        callback=_top_level,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    found = [module.name for module in pkgutil.iter_modules(commands.__path__) if not module.name.startswith("_")]
    for name in sorted(found, key=lambda name: (*_LISTED_FIRST, name).index(name)):
        command = import_module(f"{commands.__name__}.{name}").command
        summary = (command.__doc__ or "").partition("\n")[0]  # whole: Typer would cut it at the line's end
        app.command(name.replace("_", "-"), cls=TopicalCommand, short_help=summary)(command)
        if "_" in name:
            app.command(name, cls=TopicalCommand, hidden=True)(command)
    return app


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each of our own warnings once, without a source line."""
    shown: set[str] = set()
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, VBlastWarning):
            show_others(message, category, *where, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            tell(f"warning: {message}")

    with warnings.catch_warnings():  # safe here alone: the command owns its process, and no thread has started
        warnings.simplefilter("always", VBlastWarning)
        warnings.showwarning = show
        yield


def _run(arguments: Sequence[str] | None) -> int:
    try:
        typer.main.get_command(build_app()).main(arguments, prog_name="vblast-opt")
    except SystemExit as stop:
        # Typer turns a closed pipe into a plain failure.
        return PIPE_CLOSED if isinstance(stop.__context__, BrokenPipeError) else int(stop.code or DONE)
    except VBlastError as error:
        tell(f"error: {error}")
        return BAD_INPUT if isinstance(error, InputError) else UNSOLVED
    except MemoryError:
        tell("error: out of memory")
        return UNSOLVED
    return DONE


def _drop_unwritable_output() -> None:
    """Python flushes standard output again on exit, which would fail aloud."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    spell_out_unprintable_signs()
    try:
        with _plain_warnings():
            status = _run(arguments)
        print(end="", flush=True)
    except KeyboardInterrupt:
        return INTERRUPTED
    except OSError as error:
        _drop_unwritable_output()
        if isinstance(error, BrokenPipeError):
            return PIPE_CLOSED
        tell(f"error: {error}")
        return UNSOLVED
    return status
