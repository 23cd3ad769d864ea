from .routes import Routes as Lab  # OLD

__all__ = ["Lab"]
