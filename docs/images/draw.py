"""Draws the manual's pictures again: `python docs/images/draw.py`, or with some of `figures`, `graph` and `losses`.

The tutorials' pictures are drawn by the tutorials' own code.
"""

import contextlib
import re
import subprocess
import sys
from pathlib import Path

from vblast_opt._cli.main import main

IMAGES = Path(__file__).resolve().parent
ROOT = IMAGES.parent.parent


def figures() -> None:
    page = (IMAGES.parent / "figures.md").read_text(encoding="utf-8")
    with contextlib.chdir(IMAGES):
        exec("".join(re.findall(r"^```python\n(.*?)^```$", page, re.DOTALL | re.MULTILINE)), {})


def graph() -> None:
    if main(["verify", "--plot", str(IMAGES / "graph.png")]):
        sys.exit("the cross-check graph does not pass")


def losses() -> None:
    subprocess.run([sys.executable, ROOT / "benchmarks" / "closed_forms.py", IMAGES / "closed_forms.png"], check=True)


if __name__ == "__main__":
    drawings = {drawing.__name__: drawing for drawing in (figures, graph, losses)}
    for name in sys.argv[1:] or drawings:
        drawings[name]()
