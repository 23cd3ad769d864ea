"""Lower bounds on the hazards of streams that affect one another."""
