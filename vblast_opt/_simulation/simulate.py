from .._crosscheck.simulate import simulate  # OLD

__all__ = ["simulate"]
