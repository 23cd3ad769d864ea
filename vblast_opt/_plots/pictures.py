"""Writing a figure to the file that the user named."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._files.atomic import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PRINT_DPI = 300
# Publishers refuse the Type 3 fonts that matplotlib embeds by default; 42 is TrueType.
PRINT_SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "vblast-opt"}
# With no date in it, the same figure is the same file.
_METADATA: dict[str, dict[str, None]] = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


def check_picture_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _METADATA:
        raise InputError(f"cannot write {path}: the name of a plot must end in one of {', '.join(_METADATA)}")
    return check_writable(path)


def save_picture(figure: "Figure", path: str | os.PathLike[str], dpi: int = PRINT_DPI) -> None:
    from matplotlib import rc_context

    suffix = Path(path).suffix.lower()
    with replacing(path) as temporary, rc_context(PRINT_SETTINGS):
        figure.savefig(temporary, dpi=dpi, format=suffix[1:], metadata=_METADATA[suffix])
