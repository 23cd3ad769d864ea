"""Power and rate allocation for coded V-BLAST and other successive-cancellation receivers.

Names load on first use, because cvxpy alone takes over a second to import.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import InfeasibleError, InputError, SolverError, UnboundedError, VBlastError, VBlastWarning
from ._version import __version__

if _TYPE_CHECKING:
    from ._crosscheck.assess import assess as assess
    from ._crosscheck.strategies import diversity_slope as diversity_slope
    from ._crosscheck.strategies import snr_gain as snr_gain
    from ._crosscheck.verify import verify as verify
    from ._files.channels.channel_file import load_channels as load_channels
    from ._files.problem_file import load_problem as load_problem
    from ._files.solution_file import load_solution as load_solution
    from ._files.solution_file import save_solution as save_solution
    from ._link.link import Link as Link
    from ._outage.evaluation import log_outage as log_outage
    from ._outage.evaluation import outage as outage
    from ._plots.fit_plot import plot_fit as plot_fit
    from ._problem.ordering import best_order as best_order
    from ._problem.problem import Problem as Problem
    from ._problem.standard import apa as apa
    from ._problem.standard import apra as apra
    from ._problem.standard import ara as ara
    from ._problem.standard import max_rate as max_rate
    from ._problem.standard import min_power as min_power
    from ._problem.problem import Solution as Solution
    from ._simulation.result import Simulation as Simulation
    from ._crosscheck.simulate import simulate as simulate
    from ._sweep.sweep import sweep as sweep
    from ._theory.catalogue import formula as formula

_HOMES = {
    "Link": "_link.link",
    "outage": "_outage.evaluation",
    "log_outage": "_outage.evaluation",
    "Problem": "_problem.problem",
    "Solution": "_problem.problem",
    "apa": "_problem.standard",
    "ara": "_problem.standard",
    "apra": "_problem.standard",
    "min_power": "_problem.standard",
    "max_rate": "_problem.standard",
    "sweep": "_sweep.sweep",
    "best_order": "_problem.ordering",
    "simulate": "_crosscheck.simulate",
    "Simulation": "_simulation.result",
    "formula": "_theory.catalogue",
    "snr_gain": "_crosscheck.strategies",
    "diversity_slope": "_crosscheck.strategies",
    "assess": "_crosscheck.assess",
    "verify": "_crosscheck.verify",
    "load_problem": "_files.problem_file",
    "save_solution": "_files.solution_file",
    "load_solution": "_files.solution_file",
    "plot_fit": "_plots.fit_plot",
    "load_channels": "_files.channels.channel_file",
}

__all__ = [
    "InfeasibleError",
    "InputError",
    "SolverError",
    "UnboundedError",
    "VBlastError",
    "VBlastWarning",
    "__version__",
]
__all__ += list(_HOMES)
_HOMES |= {
    "dbm": "_link.units",
    "plot": "_plots.plot",
    "uniform": "_problem.standard",
    "max_throughput": "_problem.standard",
    "required_snr": "_problem.required_snr",
    "ClosedForm": "_problem.closed_form",
    "Assessment": "_crosscheck.assess",
    "Verification": "_crosscheck.report",
    "Formula": "_theory.formula",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
