"""Saved solutions: versioned JSON that holds the link, the problem and the results."""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import _validation as validation
from .._declaration.declaration import declaration_of
from .._errors import InputError
from .._link.curves import BlerCurves
from .._link.link import Link
from .._link.link_data import link_from_data, link_to_data
from .._link.parts import parts_of
from .._link.refitting import as_first_released
from .._outage.evaluation import evaluate, log_outage
from .._outage.logarithms import saturating_exp
from .._problem.problem import Solution
from .._reading import UNDECODED, checked_path, located, read_text
from .._text import probability_text
from .._version import __version__
from .._warnings import held_warnings, warn
from .atomic import write_text
from .declaring import declare
from .reading import values
from .reading.document import check_version, read_statement, tidied
from .reading.toml import check_plain
from .solution_data import json_text, results_to_data, solution_from_data
from .writing import statement_of

FORMAT = "vblast-opt solution"
VERSION = 2
MAX_BYTES = 2**30  # room for a measured link's samples
_EXACT_SHIFT, _FITTED_SHIFT = 1e-6, 0.1  # how far a log outage may move between releases: rounding, or a better fit
_PARTS = ("link", "problem", "bler", "solution")
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: lambda data: {"bler": None} | data}
"""From each version to the next. Version 2 adds `bler`; the fields that it adds to the other parts have defaults."""


def save_solution(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Write a solution to a JSON file, with its link, its problem and any BLER curves or channel samples.

    Args:
        solution: What `Problem.solve` returned.
        path: The file to write. An existing one is replaced only once the new one is whole.

    Raises:
        InputError: If the file cannot be written, or the problem holds something that a problem file cannot state.
            The message names it, and nothing is written.

    Examples:
        >>> import pathlib, tempfile, vblast_opt as vb
        >>> solution = vb.apa(vb.Link(tx=2, rx=2, snr_db=20), total_rate=2).solve()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save_solution(solution, pathlib.Path(folder, "design.json"))
        ...     json.loads(pathlib.Path(folder, "design.json").read_text())["problem"]["total_rate"]
        2
    """
    if not isinstance(solution, Solution):
        raise InputError(f"solution must be a Solution, as problem.solve() returns, not {type(solution).__name__}")
    file = checked_path(path)
    with located("cannot save this solution"):
        statement = statement_of(declaration_of(solution), solution.parameters)
        data = {"format": FORMAT, "version": VERSION, "written_by": __version__, "problem": statement.written()}
        data |= {"solution": results_to_data(solution), "link": link_to_data(solution.link)}
        data["bler"] = statement.curves.to_data() if isinstance(statement.curves, BlerCurves) else None
        _solution_of(data, solution.link)  # a file that would not load is never written
        text = json_text(data) + "\n"
        if len(text) > MAX_BYTES:
            raise InputError(f"the file would be larger than the limit of {MAX_BYTES // 2**20} MiB")
    write_text(file, text)


def load_solution(path: str | os.PathLike[str]) -> Solution:
    """Read a solution that `save_solution` wrote, in this release or an earlier one.

    The outage is computed again from the link and the allocation. The proof of optimality is not repeated. If
    release 0.1 fitted the link's gains, and today's fit gives another outage, a warning says which.

    Args:
        path: The JSON file.

    Returns:
        The solution as it was saved. Its `problem` can be changed and solved again.

    Raises:
        InputError: If the file is not a saved solution, comes from a later release, or was changed so that its outage
            no longer follows from its link and its allocation.

    Examples:
        >>> import pathlib, tempfile, vblast_opt as vb
        >>> solution = vb.apa(vb.Link(tx=2, rx=2, snr_db=20), total_rate=2).solve()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save_solution(solution, pathlib.Path(folder, "design.json"))
        ...     loaded = load_solution(pathlib.Path(folder, "design.json"))
        >>> loaded.outage == solution.outage
        True
    """
    file = checked_path(path)
    with located(str(file)):
        data = _parse_json(read_text(file, MAX_BYTES))
        if not isinstance(data, dict) or data.get("format") != FORMAT:
            raise InputError("this is not a saved solution, as `save_solution` and `solve --save` write")
        check_version(data, VERSION)
        validation.known_keys("a saved solution", data, ("format", "version", "written_by", *_PARTS))
        for version in range(values.whole(data.get("version", 1)), VERSION):
            data = _MIGRATIONS[version](data)
        for key in ("version", *_PARTS):
            if key not in data:
                raise InputError(f"{key} is missing")
        solution = _solution_of(data, link_from_data(data["link"]))
    _warn_of_first_fit(solution)
    return solution


def is_saved_solution(path: Path) -> bool:
    """Whether the file is JSON, by its name or its first sign. No problem file starts with a brace."""
    if path.suffix.lower() == ".json":
        return True
    if path.suffix.lower() == ".toml" or not os.path.isfile(path):
        return False
    with path.open("rb") as file:
        return file.read(1) == b"{"


def _solution_of(data: dict[str, Any], link: Link) -> Solution:
    with located("bler"):
        curves = None if data["bler"] is None else BlerCurves.from_data(data["bler"])
    with located("problem"), held_warnings():  # they were given when it was first declared
        if not isinstance(data["problem"], dict) or data["problem"].keys() & {"link", "bler"}:
            raise InputError("must be a JSON object with the keys of a problem file, less its link")
        check_plain(data["problem"])
        statement = read_statement(tidied(data["problem"]), has_link=False)
        declaration = declaration_of(declare(statement.model_copy(update={"curves": curves}), link, {}))
    solution = solution_from_data(data["solution"], declaration)
    _check_outage(solution, declaration.model, declaration.curves)
    return solution


def _check_outage(solution: Solution, model: str, curves: BlerCurves | None) -> None:
    """Catch a file that was edited so that its results no longer belong to its link."""
    link = solution.link
    power, rate = (
        validation.per_stream(f"solution.{key}", getattr(solution, key), link.tx) for key in ("power", "rate")
    )
    tolerance = _EXACT_SHIFT if parts_of(link).accuracy == "exact" else _FITTED_SHIFT
    log_outages = (evaluate(fit, power, rate, model, curves).log_system for fit in (link, as_first_released(link)))
    agrees = any(math.isclose(value, solution.log_outage, rel_tol=1e-9, abs_tol=tolerance) for value in log_outages)
    agrees &= math.isclose(saturating_exp(solution.log_outage), solution.outage, rel_tol=1e-9, abs_tol=1e-300)
    if not (agrees and model == solution.model):
        raise InputError("the outage does not follow from the link and the allocation: the file was changed")


def _warn_of_first_fit(solution: Solution) -> None:
    """Release 0.1 fitted a Rician link at one outage, however far from it the answer lay.

    Such a solution is known by its outage and not by the file's version, since it may have been saved again.
    """
    link, first = solution.link, as_first_released(solution.link)
    if first is link or parts_of(link).accuracy != "fit":
        return
    allocation = solution.power, solution.rate, solution.model
    if abs(evaluate(first, *allocation).log_system - solution.log_outage) > _EXACT_SHIFT:
        return
    with held_warnings():
        today = log_outage(link, *allocation)
    if abs(today - solution.log_outage) > _FITTED_SHIFT:
        warn(
            f"This solution's outage, {probability_text(solution.log_outage)}, rests on the coarser fit of release 0.1."
            f" Today's fit gives {probability_text(today)} for the same allocation; solve its problem again."
        )


def _parse_json(text: str) -> Any:
    if not text.isascii() and (undecoded := UNDECODED.search(text)):
        line = text.count("\n", 0, undecoded.start()) + 1
        raise InputError(f"line {line} holds characters of an unknown code page; save the file as UTF-8")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except RecursionError:
        raise InputError("the file is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"this is not valid JSON, or it is cut short: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise InputError(f"the key {key!r} is given twice")
        entries[key] = value
    return entries
