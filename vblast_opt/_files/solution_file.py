"""Saved solutions: versioned JSON that holds the link, the problem and the results."""

import json
import math
import os
from typing import Any

from .. import _validation as validation
from .._errors import InputError
from .._link.link import Link
from .._link.link_data import link_from_data, link_to_data
from .._outage.evaluation import evaluate
from .._outage.logarithms import saturating_exp
from .._reading import checked_path, located, read_text
from .._results.solution import Solution
from .._version import __version__
from .atomic import write_text
from .declaring import declare
from .reading.statement import check_version, read_statement, tidied
from .reading.toml import check_plain
from .solution_data import json_text, results_to_data, solution_from_data
from .stating import state

FORMAT = "vblast-opt solution"
VERSION = 1
MAX_BYTES = 2**30  # room for a measured link's samples
_PARTS = ("link", "problem", "solution")


def save_solution(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Write the solution and its problem to a JSON file, which `load_solution` reads back whole."""
    if not isinstance(solution, Solution):
        raise InputError(f"solution must be a Solution, as problem.solve() returns, not {type(solution).__name__}")
    file = checked_path(path)
    with located("cannot save this solution"):
        problem = state(solution._declaration, solution.parameters).written()
        data = {"format": FORMAT, "version": VERSION, "written_by": __version__, "problem": problem}
        data |= {"solution": results_to_data(solution), "link": link_to_data(solution.link)}
        _solution_of(data, solution.link)  # a file that would not load is never written
        text = json_text(data) + "\n"
        if len(text) > MAX_BYTES:
            raise InputError(f"the file would be larger than the limit of {MAX_BYTES // 2**20} MiB")
    write_text(file, text)


def load_solution(path: str | os.PathLike[str]) -> Solution:
    """A solution that `save_solution` wrote. Its `problem` can be changed and solved again."""
    file = checked_path(path)
    with located(str(file)):
        data = _parse_json(read_text(file, MAX_BYTES))
        if not isinstance(data, dict) or data.get("format") != FORMAT:
            raise InputError("this is not a saved solution, as `save_solution` and `solve --save` write")
        check_version(data, VERSION)
        validation.known_keys("a saved solution", data, ("format", "version", "written_by", *_PARTS))
        for key in ("version", *_PARTS):
            if key not in data:
                raise InputError(f"{key} is missing")
        return _solution_of(data, link_from_data(data["link"]))


def _solution_of(data: dict[str, Any], link: Link) -> Solution:
    with located("problem"):
        if not isinstance(data["problem"], dict) or "link" in data["problem"]:
            raise InputError("must be a JSON object with the keys of a problem file, less its link")
        check_plain(data["problem"])
        problem = declare(read_statement(tidied(data["problem"]), has_link=False), link, {})
    solution = solution_from_data(data["solution"], problem._declaration)
    _check_outage(solution, problem.model)
    return solution


def _check_outage(solution: Solution, model: str) -> None:
    """Catch a file that was edited so that its results no longer belong to its link."""
    link = solution.link
    power, rate = (
        validation.per_stream(f"solution.{key}", getattr(solution, key), link.tx) for key in ("power", "rate")
    )
    log_outage = evaluate(link, power, rate, model).log_system
    # Fitted laws may shift a little from one release to the next.
    tolerance = 1e-6 if link._accuracy == "exact" else 0.1
    agrees = math.isclose(log_outage, solution.log_outage, rel_tol=1e-9, abs_tol=tolerance)
    agrees &= math.isclose(saturating_exp(solution.log_outage), solution.outage, rel_tol=1e-9, abs_tol=1e-300)
    if not (agrees and model == solution.model):
        raise InputError("the outage does not follow from the link and the allocation: the file was changed")


def _parse_json(text: str) -> Any:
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
