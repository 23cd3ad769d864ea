"""The errors and the warning that users can catch."""


class VBlastError(Exception):
    """The base of every error that vblast-opt raises on purpose.

    Examples:
        >>> issubclass(InfeasibleError, VBlastError)
        True
    """


class InputError(VBlastError, ValueError):
    """An argument or a file breaks a rule. The message names both. It is a `ValueError` too.

    Examples:
        >>> import vblast_opt as vb
        >>> try:
        ...     vb.Link(tx=0, rx=2, snr_db=20)
        ... except vb.InputError as error:
        ...     print(error)
        tx must be at least 1, but is 0
    """


class InfeasibleError(VBlastError):
    """No allocation meets the constraints.

    Args:
        message: What conflicts, and how near it can be approached.
        conflict: The names of a smallest set of constraints that cannot hold together.
        limit: The best value that the demand among them can reach, in its own unit: the least outage, or the largest
            total rate. None if there is no such number.

    Examples:
        >>> import vblast_opt as vb
        >>> problem = vb.apa(vb.Link(tx=2, rx=2, snr_db=20), total_rate=2)
        >>> try:
        ...     problem.subject_to(floor=problem.power >= 3).solve()
        ... except vb.InfeasibleError as error:
        ...     print(error.conflict)
        ('total_power', 'floor')
    """

    def __init__(self, message: str, conflict: tuple[str, ...] = (), limit: float | None = None) -> None:
        super().__init__(message)
        self.conflict = conflict
        self.limit = limit


class UnboundedError(VBlastError):
    """The objective improves without end, so there is no optimum.

    Examples:
        >>> import vblast_opt as vb
        >>> problem = vb.Problem(vb.Link(tx=1, rx=2, snr_db=20), rate=1)
        >>> try:
        ...     problem.minimize(problem.outage).solve()
        ... except vb.UnboundedError:
        ...     print("nothing limits the power")
        nothing limits the power
    """


class SolverError(VBlastError):
    """No answer passed the checks, so none is returned.

    Examples:
        >>> issubclass(SolverError, VBlastError)
        True
    """


class VBlastWarning(UserWarning):
    """A result was computed, but should not be taken at face value.

    Examples:
        >>> import warnings
        >>> import vblast_opt as vb
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     _ = vb.outage(vb.Link(tx=2, rx=2, snr_db=0), power=1, rate=3, model="approx")
        >>> caught[0].category.__name__
        'VBlastWarning'
    """
