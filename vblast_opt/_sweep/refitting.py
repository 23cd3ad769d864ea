"""Solving a batch again until each point's link is fitted near that point's own outages."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._link.channels.channel import Channel
from .._link.link import Link
from .._link.parts import parts_of
from .._link.refitting import MOST_REFITS, fit_levels, fitted_at, follows_answer
from .._solvers.program.cones import Indices
from .records import Records, cautions_of
from .template import Template


def refitted(template: Template, solve: Callable[[Template], Iterator[Records]]) -> Iterator[Records]:
    """The fits lie on a coarse grid, so that many points share each. One that never settles is left out."""
    if not (len(template) and follows_answer(template.declaration.link)):
        yield from (_cautioned(records, template.declaration.link) for records in solve(template))
        return
    links: dict[Channel, Link] = {parts_of(template.declaration.link).channel: template.declaration.link}
    waiting: dict[Channel, list[Indices]] = {fit: [template.index] for fit in links}
    for _ in range(MOST_REFITS + 1):
        groups, waiting = waiting, defaultdict(list)
        for fit, indices in groups.items():
            group = template.points(template.places_of(np.sort(np.concatenate(indices))))
            for records in solve(replace(group, declaration=replace(group.declaration, link=links[fit]))):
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
                    yield _cautioned(records.points(is_settled), links[fit])


def _cautioned(records: Records, link: Link) -> Records:
    return replace(records, cautions=cautions_of(link, records.values["outage"], records.values["exact_outage"]))
