"""Writes bler.csv: GENERATED curves for every other MCS of 5G NR table 1. No decoder was run.

Each is the normal approximation for 500 channel uses, moved right by a loss that grows with the modulation's order.
"""

from pathlib import Path

import numpy as np
from scipy.stats import norm

CHANNEL_USES = 500
LOSS_DB = {2: 1.0, 4: 1.5, 6: 2.0}
# 3GPP TS 38.214, table 5.1.3.1-1: the MCS index, the bits in a symbol, and the code rate × 1024.
SCHEMES = [
    *((0, 2, 120), (2, 2, 193), (4, 2, 308), (6, 2, 449), (8, 2, 602), (10, 4, 340), (12, 4, 434), (14, 4, 553)),
    *((16, 4, 658), (18, 6, 466), (20, 6, 567), (22, 6, 666), (24, 6, 772), (26, 6, 873), (28, 6, 948)),
]

lines = ["# Generated from a formula by make_bler.py. These are not measurements of any decoder.", "mcs,snr_db,bler"]
for mcs, bits, code_rate in SCHEMES:
    nats = bits * code_rate / 1024 * np.log(2)
    middle_db = round(10 * np.log10(np.expm1(nats)) + LOSS_DB[bits], 1)
    for snr_db in middle_db + np.array([-3, -1.2, -0.8, -0.4, -0.2, 0, 0.2, 0.4, 0.8, 1.2, 2, 3]):
        snr = 10 ** ((snr_db - LOSS_DB[bits]) / 10)
        bler = norm.sf((np.log1p(snr) - nats) * np.sqrt(CHANNEL_USES / (1 - (1 + snr) ** -2)))
        lines.append(f"{mcs},{snr_db:.1f},{bler:.3g}")
Path(__file__).with_name("bler.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
