"""Any task at many points: Newton's method from a neighbour's answer, a check from scratch, and a proof."""
