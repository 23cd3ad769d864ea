"""From a guess to a KKT point."""
