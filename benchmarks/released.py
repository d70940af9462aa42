"""The last release, as a peer: its package under another name, in this process."""

import functools
import importlib
import io
import subprocess
import sys
import tarfile
from pathlib import Path
from types import ModuleType
from typing import Any

import kwant_paracrystal as kp

COMMIT = "8bbf96f"
_NAME = f"kwant_paracrystal_{COMMIT}"
_FOLDER = Path(sys.prefix) / "released"


@functools.cache
def package() -> ModuleType:
    """Return the released package. Its imports are relative, so it can be renamed."""
    if not (_FOLDER / _NAME).exists():
        command = ["git", "archive", f"--prefix={_NAME}/", f"{COMMIT}:{kp.__name__}"]
        archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(_FOLDER, filter="data")
    sys.path.append(str(_FOLDER))
    return importlib.import_module(_NAME)


def twin(sample: kp.Sample) -> Any:
    """Return a sample as a Sample of the released package."""
    periods = sample.periods if len(sample.periods) else None
    return package().Sample(
        sample.hamiltonian, sample.positions, norbs=sample.norbs, periods=periods
    )
