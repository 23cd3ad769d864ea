"""The face of the cones that a point lies on. A cone has no derivative at its tip, but the tip itself is linear."""

from typing import NamedTuple

import numpy as np

from ..._validation import Floats
from ..program.cones import Block, Flags, Indices
from ..task import Task


class Face(NamedTuple):
    rows: Indices
    """The program's rows that count as linear ones."""
    equality: Flags
    blocks: tuple[Block, ...]
    """The cones that are smooth here."""
    frozen: Flags
    """The variables that are 0 on all of the face."""


def face_at(task: Task, x: Floats, scale: Floats) -> Face:
    cones = task.program.cones
    rows = np.arange(cones.linear)
    return Face(rows, rows < cones.zero, cones.blocks, np.zeros(len(x), bool))
