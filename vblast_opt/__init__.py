"""Power and rate allocation for coded V-BLAST and other successive-cancellation receivers.

Names load on first use, because cvxpy alone takes over a second to import.
"""

import typing as _typing
from importlib import import_module as _import_module

from ._errors import InfeasibleError, InputError, SolverError, UnboundedError, VBlastError, VBlastWarning
from ._version import __version__

# In the order of the manual's reference.
_HOMES = {
    "Link": "_link.link",
    "dbm": "_link.units",
    "load_channels": "_files.channels.channel_file",
    "outage": "_outage.evaluation",
    "log_outage": "_outage.evaluation",
    "apa": "_problem.standard",
    "ara": "_problem.standard",
    "apra": "_problem.standard",
    "min_power": "_problem.standard",
    "max_rate": "_problem.standard",
    "max_throughput": "_problem.standard",
    "uniform": "_problem.standard",
    "Problem": "_problem.problem",
    "Solution": "_problem.problem",
    "best_order": "_problem.ordering",
    "required_snr": "_problem.required_snr",
    "sweep": "_sweep.sweep",
    "plot": "_plots.plot",
    "plot_fit": "_plots.fit_plot",
    "load_problem": "_files.problem_file",
    "save_solution": "_files.solution_file",
    "load_solution": "_files.solution_file",
    "simulate": "_crosscheck.simulate",
    "Simulation": "_simulation.result",
    "ClosedForm": "_problem.closed_form",
    "formula": "_theory.catalogue",
    "Formula": "_theory.formula",
    "snr_gain": "_crosscheck.strategies",
    "diversity_slope": "_crosscheck.strategies",
    "assess": "_crosscheck.assess",
    "Assessment": "_crosscheck.assess",
    "verify": "_crosscheck.verify",
    "Verification": "_crosscheck.report",
}
__all__ = list(_HOMES)
__all__ += ["InfeasibleError", "InputError", "SolverError", "UnboundedError", "VBlastError", "VBlastWarning"]
__all__ += ["__version__"]

if _typing.TYPE_CHECKING:
    from ._crosscheck.assess import Assessment as Assessment
    from ._crosscheck.assess import assess as assess
    from ._crosscheck.report import Verification as Verification
    from ._crosscheck.simulate import simulate as simulate
    from ._crosscheck.strategies import diversity_slope as diversity_slope
    from ._crosscheck.strategies import snr_gain as snr_gain
    from ._crosscheck.verify import verify as verify
    from ._files.channels.channel_file import load_channels as load_channels
    from ._files.problem_file import load_problem as load_problem
    from ._files.solution_file import load_solution as load_solution
    from ._files.solution_file import save_solution as save_solution
    from ._link.link import Link as Link
    from ._link.units import dbm as dbm
    from ._outage.evaluation import log_outage as log_outage
    from ._outage.evaluation import outage as outage
    from ._plots.fit_plot import plot_fit as plot_fit
    from ._plots.plot import plot as plot
    from ._problem.closed_form import ClosedForm as ClosedForm
    from ._problem.ordering import best_order as best_order
    from ._problem.problem import Problem as Problem
    from ._problem.problem import Solution as Solution
    from ._problem.required_snr import required_snr as required_snr
    from ._problem.standard import apa as apa
    from ._problem.standard import apra as apra
    from ._problem.standard import ara as ara
    from ._problem.standard import max_rate as max_rate
    from ._problem.standard import max_throughput as max_throughput
    from ._problem.standard import min_power as min_power
    from ._problem.standard import uniform as uniform
    from ._simulation.result import Simulation as Simulation
    from ._sweep.sweep import sweep as sweep
    from ._theory.catalogue import formula as formula
    from ._theory.formula import Formula as Formula
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
        return value


def __dir__() -> list[str]:
    return sorted(__all__)
