"""The MCS tables of 5G NR."""

import math

from .._link.units import Units

_MODULATIONS = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}

# 3GPP TS 38.214, tables 5.1.3.1-1 to -3: for each modulation order, the code rates × 1024 in MCS order.
NR_TABLES: dict[str, dict[int, tuple[float, ...]]] = {
    "nr1": {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    "nr2": {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    "nr3": {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}


def modulation_and_code_rate(name: str, index: int) -> tuple[str, float]:
    """Of an MCS index in an NR table. The code rate is times 1024, as the standard gives it."""
    order, code_rate = _entries(name)[index]
    return _MODULATIONS[order], float(code_rate)


def _entries(name: str) -> list[tuple[int, float]]:
    return [(order, code_rate) for order, code_rates in NR_TABLES[name].items() for code_rate in code_rates]


def nr_rates(name: str, units: Units) -> tuple[float, ...]:
    """In the link's unit and in MCS order."""
    per_bit = math.log(2) / units.nats_per_rate
    return tuple(order * code_rate / 1024 * per_bit for order, code_rate in _entries(name))
