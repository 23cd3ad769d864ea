"""How a solution is shown: as text, HTML or LaTeX, and with a simulated outage beside its own."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Self

from .. import _validation as validation
from .._declaration.declaration import declaration_of
from .._link.channels.measured import Measured
from .._results import rendering
from .._results.result import Result
from .._text import probability_text

_MOST_TRIALS = 10**8  # `simulate` has workers and a progress bar for more


class Presented(Result):
    """The members of a `Solution` that show it."""

    def with_simulation(self, trials: int = 100_000, seed: int = 0) -> Self:
        """This solution with a simulated system outage beside its own, in `counted_outage` and in the printed table.

        The simulator draws the channels and computes the receiver itself. So it shows what it costs to take the
        streams of an MMSE or a linear receiver as independent. `simulate` gives more detail and more choices.

        Args:
            trials: The number of channels to draw. A measured link's own are used instead.
            seed: Fixes the draws.

        Returns:
            A copy with `counted_outage` and `counted_interval` filled in.

        Raises:
            InputError: If `trials` or `seed` is not a whole number in range.

        Examples:
            >>> from vblast_opt import Link, apa
            >>> solution = apa(Link(tx=2, rx=2, snr_db=20, receiver="mmse", cancel=False), total_rate=5).solve()
            >>> solution.with_simulation().counted_outage < solution.outage
            True
        """
        from .._simulation.run import quick_simulation  # slow to import

        trials, seed = validation.whole("trials", trials, 1, _MOST_TRIALS), validation.whole("seed", seed, 0)
        count = None if isinstance(self.link.channel, Measured) else trials
        found = quick_simulation(self.link, self.power, self.rate, count, curves=declaration_of(self).curves, seed=seed)
        return replace(self, counted_outage=found.outage, counted_interval=found.interval)

    def to_text(self, columns: Iterable[str] | None = None) -> str:
        """The printed table, with a choice of columns.

        Args:
            columns: Names such as "power", "rate", "outage" and "multipliers", or of your own variables. None gives
                the usual ones.

        Returns:
            The text that `print` shows.

        Raises:
            InputError: If a name is unknown. The message lists the known ones.

        Examples:
            >>> from vblast_opt import Link, apa
            >>> "δ" in apa(Link(tx=2, rx=2, snr_db=20), total_rate=2).solve().to_text(["power", "rate"])
            False
        """
        return rendering.as_text(self, columns)

    def to_latex(
        self,
        *,
        caption: str | None = None,
        label: str = "tab:allocation",
        columns: Iterable[str] | None = None,
        digits: int = 3,
    ) -> str:
        r"""The allocation as a LaTeX `table`, which needs no package.

        Args:
            caption: Plain text. By default it says what was solved, and the outage.
            label: The key for `\ref`.
            columns: As for `to_text`.
            digits: The number of significant digits.

        Returns:
            The table's source.

        Raises:
            InputError: If a column is unknown, or the label or the digits are not valid.

        Examples:
            >>> from vblast_opt import Link, apa
            >>> print(apa(Link(tx=2, rx=2, snr_db=20), total_rate=2).solve().to_latex().splitlines()[0])
            \begin{table}
        """
        return rendering.as_latex(self, caption=caption, label=label, columns=columns, digits=digits)

    def __str__(self) -> str:
        return self.to_text()

    def __repr__(self) -> str:
        outage = probability_text(self.log_outage, digits=7)
        return f"<Solution: {self.status}, objective {self.objective:.7g}, outage {outage}>"

    def _repr_html_(self) -> str:
        return rendering.as_html(self)
