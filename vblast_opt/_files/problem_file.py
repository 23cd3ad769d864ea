"""Problem files: a problem stated in TOML."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from .. import _validation as validation
from .._errors import InputError, VBlastWarning
from .._link.link import Link
from .._reading import checked_path, located, read_text
from .atomic import check_writable
from .reading.link_table import BEST
from .reading.statement import NAMED_TABLES, RECIPE_KEYS, Statement, read_statement, tidied, unit_of_rates
from .reading.toml import parse_toml
from .reading.values import plain_word

if TYPE_CHECKING:
    from .._problem.problem import Problem
    from .._results.solution import Solution

MAX_BYTES = 2**20
_NOT_TOML = {".py": "run a Python script with python", ".json": "read a saved solution with load_solution"}
_ALTERNATIVES = {"total_rate": "multiplexing_gain", "minimize": "maximize"}
_ALTERNATIVES |= {second: first for first, second in _ALTERNATIVES.items()}


@dataclass(frozen=True, eq=False)
class ProblemFile:
    """A checked problem file with its link. `origin` is its path, or None if flags alone state the problem."""

    statement: Statement
    link: Link
    origin: str | None = None
    channel_path: Path | None = None

    @property
    def title(self) -> str | None:
        return self.statement.title

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: parameter.value for name, parameter in self.statement.parameters.items()}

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
        taken = {Path(os.path.realpath(path)) for path in (self.origin, self.channel_path) if path}
        for path in filter(None, paths):
            target = check_writable(path)
            if target in taken:
                raise InputError(f"cannot write {path}: this command already reads or writes that file")
            taken.add(target)


def _best_order(problem: "Problem", **options: Any) -> "Solution":
    from .._problem.ordering import best_order

    return best_order(problem, **options)


def load_problem(path: str | os.PathLike[str]) -> "Problem":
    """The problem that a TOML file states. Its expressions are parsed, never executed."""
    source = read_problem_file(path)
    return source.declare(source.link)


def read_problem_file(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> ProblemFile:
    """`changes` has the layout of a file, and is laid over this one."""
    file = checked_path(path)
    with located(str(file)):
        if advice := _NOT_TOML.get(file.suffix.lower()):
            raise InputError(f"a problem file is TOML; {advice}")
        return _checked(parse_toml(read_text(file, MAX_BYTES)), changes or {}, file)


def open_problem(target: str, changes: Mapping[str, Any]) -> ProblemFile:
    """`target` is a file, the name of a standard problem, or "custom"."""
    names = [name or "custom" for name in RECIPE_KEYS]
    word = plain_word(target)
    if word in names:
        return _checked({} if word == "custom" else {"problem": word}, changes, None)
    if not os.path.lexists(target) and not Path(target).suffix:
        hint = validation.suggestion(target, names)
        if os.path.isfile(f"{target}.toml"):
            hint = f" Did you mean {target}.toml?"
        raise InputError(f"{target!r} is neither a file nor one of {', '.join(names)}.{hint}")
    return read_problem_file(target, changes)


def _checked(document: Mapping[str, Any], changes: Mapping[str, Any], file: Path | None) -> ProblemFile:
    base, changes = tidied(document), tidied(changes)
    merged = _laid_over(base, changes)
    # A flag does not change the unit of a file's other rates unless it is --unit.
    unit = unit_of_rates(base) or (unit_of_rates(changes) and ("nat" if file else unit_of_rates(changes)))
    if unit:
        merged["link"].setdefault("unit", unit)
    statement = read_statement(merged)
    assert statement.link
    for key in statement.unused():
        table, _, name = key.partition(".")
        if name in changes[table] and name not in base[table]:
            raise InputError(f"no expression uses the parameter {name!r}.{validation.suggestion(name, base[table])}")
        warnings.warn(f"{key} is declared, but no expression uses it", VBlastWarning, stacklevel=4)
    folder = file.parent if file and "channels" not in changes["link"] else Path()
    with located("link"):
        link = statement.link.build(folder)
    return ProblemFile(statement, link, str(file) if file else None, statement.link.channel_path(folder))


def _laid_over(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    for name in base["constraints"].keys() & changes["constraints"].keys():
        raise InputError(f"there is already a constraint named {name!r}")
    kept = {key: value for key, value in base.items() if _ALTERNATIVES.get(key) not in changes}
    return kept | changes | {table: base[table] | changes[table] for table in ("link", *NAMED_TABLES)}
