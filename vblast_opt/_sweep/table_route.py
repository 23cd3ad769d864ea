"""Problems on a rate table: the best levels at all points at once, then the same checks as for any variant."""

from collections.abc import Iterator

import numpy as np

from .._solvers.batched.throughput_levels import best_throughput
from .._solvers.batched.variants.check import kkt_points
from .._solvers.batched.variants.tasks import Iterates, at_points
from .._solvers.discrete.batched import best_levels
from .program import NotBatchable, Program
from .records import Records
from .template import Template
from .variant_route import audited_records

_ENTRIES = 2**20  # points × streams × levels in one table of hazards


def table_records(program: Program, template: Template) -> Iterator[Records]:
    """Of those of the template's points whose choice is proven. Its link may be fitted otherwise than the program's."""
    table, translation = template.declaration.rate_table, program.translation
    assert table
    if max(part.shape[-1] for part in program.batch.numbers[:3]) > 1 or program.batch.numbers.power.shape[-1] > 1:
        raise NotBatchable("on a rate table, a swept parameter may only be a bound")
    levels = table.levels * translation.units.nats_per_rate
    mcs = np.array(table.indices(table.levels), float)
    choose = best_throughput if template.declaration.is_throughput else best_levels
    length = max(_ENTRIES // (len(levels) * len(translation.task.model)), 1)
    for start in range(0, len(template), length):
        part = template.points(slice(start, start + length))
        batch = program.batch_of(part)
        limits, log_bounds = (
            np.broadcast_to(v, (len(v), len(part))).T for v in (batch.numbers.limits, batch.numbers.log_bounds)
        )
        with np.errstate(all="ignore"):
            best = choose(batch.layout.task, batch.model, levels, limits, log_bounds)
        if best is None:
            raise NotBatchable(
                "on a rate table it takes only linear constraints and objectives, in power and rate alone"
            )
        if not (solved := np.flatnonzero(best.solved)).size:
            continue
        indices = best.indices[solved].T
        fixed = batch.points(solved).with_rates(levels[indices])
        layout = fixed.layout
        x = np.vstack([best.x[solved].T, *[best.value[solved]] * layout.has_worst])
        of_cones = np.ones((len(layout.cones), len(solved)))  # the throughput's logarithm
        multipliers = np.vstack([best.duals[solved].T[layout.linear_rows], of_cones, best.outage_duals[solved].T])
        found = kkt_points(fixed, Iterates(x, multipliers, np.zeros(x.shape, np.int8)))
        found = found._replace(bound=np.minimum(best.bound[solved], found.value))
        if (passed := np.flatnonzero(found.passed)).size:
            chosen = {"rate": table.levels[indices[:, passed]], "mcs": mcs[indices[:, passed]]}
            points = at_points(found, passed)
            yield from audited_records(part.points(solved[passed]), translation, fixed.points(passed), points, chosen)
