# TEMPORARY
from .._problem.problem import Solution  # noqa
from .result import Labelled  # noqa
