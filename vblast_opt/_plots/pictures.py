"""Writing a figure to the file that the user named."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import InputError
from .._files.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".pdf", ".svg")


def check_picture_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot write {path}: the name of a plot must end in one of {', '.join(_SUFFIXES)}")


def save_picture(figure: "Figure", path: str | os.PathLike[str], dpi: int = 150) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=dpi, format=Path(path).suffix[1:].lower())
