"""Solving a batch again until each point's link is fitted near that point's own outages."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._declaration.declaration import Declaration
from .._link.channels.channel import Channel
from .._link.link import Link
from .._link.parts import parts_of
from .._link.refitting import MOST_REFITS, fit_levels, fitted_at, follows_answer
from .._solvers.program.cones import Indices
from .records import Records, cautions_of
from .template import Template


def refitted(
    template: Template, solve: Callable[[Template], Iterator[Records]], limited: Sequence[int] = ()
) -> Iterator[Records]:
    """The fits lie on a coarse grid, so that many points share each. One that never settles is left out.

    `limited` are the streams that have an outage bound of their own.
    """
    if not (len(template) and follows_answer(template.declaration.link)):
        yield from (_cautioned(records, template.declaration, limited) for records in solve(template))
        return
    links: dict[Channel, Link] = {parts_of(template.declaration.link).channel: template.declaration.link}
    waiting: dict[Channel, list[Indices]] = {fit: [template.index] for fit in links}
    for _ in range(MOST_REFITS + 1):
        groups, waiting = waiting, defaultdict(list)
        for fit, indices in groups.items():
            group = template.points(template.places_of(np.sort(np.concatenate(indices))))
            declaration = replace(group.declaration, link=links[fit])
            for records in solve(replace(group, declaration=declaration)):
                wanted = fit_levels(links[fit], records.values["stream_outage"].T)
                rows, row_of_point = np.unique(wanted, axis=0, return_inverse=True)
                is_settled = np.zeros(len(wanted), bool)
                for place, levels in enumerate(rows):
                    link = fitted_at(links[fit], levels)
                    if (better := parts_of(link).channel) == fit:
                        is_settled |= row_of_point == place
                    else:
                        links.setdefault(better, link)
                        waiting[better].append(records.index[row_of_point == place])
                if is_settled.any():
                    yield _cautioned(records.points(is_settled), declaration, limited)


def _cautioned(records: Records, declaration: Declaration, limited: Sequence[int]) -> Records:
    values, curves = records.values, declaration.curves
    quoted = np.append(values["exact_outage"], values["stream_outage"][list(limited)])
    cautions = cautions_of(declaration.link, values["outage"], quoted)
    if curves is not None and (lowest := float(quoted[quoted > 0].min(initial=1.0))) < curves.resolution:
        cautions["below the curves"] = (
            -lowest,
            f"An outage of {lowest:.2g} is below what the BLER curves resolve: they fall from {curves.resolution:.2g}"
            " to 0, which means only that no error was seen.",
        )
    return replace(records, cautions=cautions)
