"""Problem files: a problem stated in TOML."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from .. import _validation as validation
from .._errors import InputError
from .._link.bler_files import read_bler
from .._link.budget import BUDGET_FIELDS
from .._link.link import Link, changed
from .._reading import checked_path, located, read_text
from .._warnings import warn
from .atomic import check_writable
from .reading import values
from .reading.document import check_place, read_statement, tidied, unit_of_rates
from .reading.link_table import BEST
from .reading.merging import merged
from .reading.statement import RECIPE_KEYS, Statement
from .reading.toml import parse_toml

if TYPE_CHECKING:
    from .._problem.problem import Problem, Solution

MAX_BYTES = 2**20
_ORDINARY_SNR_DB = 20
_NOT_TOML = {
    ".py": "run a Python script with python",
    ".json": "read a saved solution with load_solution, or give it to `simulate`",
}


@dataclass(frozen=True, eq=False)
class ProblemFile:
    """A checked problem file with its link. `origin` is its path, or None if flags alone state the problem."""

    statement: Statement
    link: Link
    origin: str | None = None
    inputs: tuple[Path, ...] = ()
    """The files of channels and of BLER curves that it reads."""

    @property
    def title(self) -> str | None:
        return self.statement.title

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: parameter.value for name, parameter in self.statement.parameters.items()}

    @property
    def labels(self) -> dict[str, str]:
        return {name: parameter.label or name for name, parameter in self.statement.parameters.items()}

    @property
    def overridable(self) -> tuple[str, ...]:
        """The keywords that `declare` takes."""
        return (*RECIPE_KEYS[self.statement.problem], "model", *self.statement.parameters)

    @property
    def text(self) -> str:
        """The problem as clean TOML."""
        return tomli_w.dumps(self.statement.written())

    @property
    def searches_order(self) -> bool:
        """Whether the file says order = "best"."""
        return self.statement.link is not None and self.statement.link.order == BEST

    def declare(self, link: Link, **overrides: Any) -> "Problem":
        """The file's problem on any link, with other values for some of its keys and parameters.

        If the file asks for the best decoding order, it is searched for here, and the problem's link has it.
        """
        problem = self.declare_in_order(link, overrides)
        return self.declare_in_order(_best_order(problem).link, overrides) if self.searches_order else problem

    def declare_in_order(self, link: Link, overrides: Mapping[str, Any]) -> "Problem":
        """As `declare`, in the link's own decoding order."""
        from .declaring import declare

        validation.known_keys("this problem", overrides, self.overridable)
        with located(self.origin):
            return declare(self.statement, link, overrides)

    def solve(self, **options: Any) -> "Solution":
        problem = self.declare_in_order(self.link, {})
        return _best_order(problem, **options) if self.searches_order else problem.solve(**options)

    def check_outputs(self, *paths: Path | None) -> None:
        """Refuse, before any long work, a path that cannot be written or that would lose an input or an output."""
        taken = {Path(os.path.realpath(path)) for path in (self.origin, *self.inputs) if path}
        for path in filter(None, paths):
            target = check_writable(path)
            if target in taken:
                raise InputError(f"cannot write {path}: this command already reads or writes that file")
            taken.add(target)


def _best_order(problem: "Problem", **options: Any) -> "Solution":
    from .._problem.ordering import best_order

    return best_order(problem, **options)


def load_problem(path: str | os.PathLike[str]) -> "Problem":
    """Read a problem from a TOML file. Its expressions are parsed, never executed.

    Args:
        path: The problem file. The files of channels and BLER curves that it names are looked for from its folder.

    Returns:
        The problem, to solve, sweep or extend. If the file says `order = "best"`, the decoding orders are searched
        first, and the problem's link has the best one.

    Raises:
        InputError: If the file cannot be read or breaks a rule. The message names the key and the cause.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "link.toml")
        ...     _ = path.write_text('problem = "apa"\\ntotal_rate = 2\\nlink = { tx = 2, rx = 2, snr_db = 20 }')
        ...     problem = load_problem(path)
        >>> round(problem.solve().outage, 5)
        0.01151
    """
    source = read_problem_file(path)
    return source.declare(source.link)


def read_problem_file(
    path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None, needs_snr: bool = True
) -> ProblemFile:
    """`changes` has the layout of a file, and is laid over this one."""
    file = checked_path(path)
    with located(str(file)):
        if advice := _NOT_TOML.get(file.suffix.lower()):
            raise InputError(f"a problem file is TOML; {advice}")
        return _checked(parse_toml(read_text(file, MAX_BYTES)), changes or {}, file, needs_snr)


def open_problem(target: str, changes: Mapping[str, Any], needs_snr: bool = True) -> ProblemFile:
    """`target` is a file, the name of a standard problem, or "custom". Unless it `needs_snr`, a link may lack one."""
    names = [name or "custom" for name in RECIPE_KEYS]
    word = values.plain_word(target)
    if word in names:
        return _checked({} if word == "custom" else {"problem": word}, changes, None, needs_snr)
    if not os.path.lexists(target) and not Path(target).suffix:
        hint = validation.suggestion(target, names)
        if os.path.isfile(f"{target}.toml"):
            hint = f" Did you mean {target}.toml?"
        raise InputError(f"{target!r} is neither a file nor one of {', '.join(names)}.{hint}")
    return read_problem_file(target, changes, needs_snr)


def _checked(
    document: Mapping[str, Any], changes: Mapping[str, Any], file: Path | None, needs_snr: bool
) -> ProblemFile:
    base, changes = tidied(document), tidied(changes)
    top = merged(base, changes)
    # A flag does not change the unit of a file's other rates unless it is --unit.
    unit = unit_of_rates(base)
    if not unit and (unit_of_flags := unit_of_rates(changes)):
        unit = "nat" if file else unit_of_flags
    if not top["link"].keys() & BUDGET_FIELDS:
        if unit:
            top["link"].setdefault("unit", unit)
        if not needs_snr:
            top["link"].setdefault("snr_db", _ORDINARY_SNR_DB)
    # Given over a file's budget, an SNR moves its path loss.
    changes_only_snr = "snr_db" in changes["link"] and "path_loss_db" not in changes["link"]
    snr_db = top["link"].pop("snr_db") if changes_only_snr and base["link"].keys() & BUDGET_FIELDS else None
    statement = read_statement(top)
    table = statement.link
    assert table
    _check_all_are_used(statement, base, changes)

    # A path in a file starts from the file's folder, and one in a flag from the working folder.
    channel_folder = file.parent if file and "channels" not in changes["link"] else Path()
    bler_folder = file.parent if file and "bler" not in changes else Path()
    with located("link"):
        link = table.build(channel_folder)
        if snr_db is not None:
            link = changed(link, snr_db=values.decibels(snr_db))
            moved = table.model_copy(update={"path_loss_db": link.path_loss_db})
            statement = statement.model_copy(update={"link": moved})
    inputs = [table.channel_path(channel_folder)]
    if statement.bler:
        path = values.found_from(bler_folder, statement.bler)
        inputs.append(path)
        statement = statement.model_copy(update={"curves": read_bler(path, statement.block_size)})
    return ProblemFile(statement, link, str(file) if file else None, tuple(filter(None, inputs)))


def _check_all_are_used(statement: Statement, base: dict[str, Any], changes: dict[str, Any]) -> None:
    for key in statement.unused():
        table, _, name = key.partition(".")
        if name in changes[table] and name not in base[table]:
            raise InputError(f"no expression uses the parameter {name!r}.{validation.suggestion(name, base[table])}")
        try:
            check_place(name, table)
            warn(f"{key} is declared, but no expression uses it")
        except InputError as advice:
            warn(f"{key} is declared, but no expression uses it, so it has no effect ({advice})")
