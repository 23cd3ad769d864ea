import json
from pathlib import Path
from typing import NamedTuple

import pytest

from vblast_opt._cli.main import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder. The first argument is split at spaces, and the rest are kept whole."""
    monkeypatch.chdir(tmp_path)

    def run(words, *more):
        capsys.readouterr()
        status = main([*words.split(), *map(str, more)])
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    def write(content, name="problem.toml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def gallery():
    return Path(__file__).parents[1] / "problems"
