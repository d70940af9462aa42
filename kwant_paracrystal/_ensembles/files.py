"""The formats of stores and checkpoints, as docs/stores.md describes them.

Files are made and parsed in memory. So a failure of the disk is never mistaken for
damage, and HDF5 takes none of its own locks, which many clusters lack.
"""

import contextlib
import io
import json
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from .._version import __version__
from .records import ROWS, UNRECORDED, Records

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 2
CONTENT = "kwant_paracrystal ensemble"
SIGNATURE = {"content": CONTENT, "format_version": FORMAT_VERSION}
TEMPORARY = "unfinished.tmp"
_HDF5 = b"\x89HDF"

Header = dict[str, Any]


class DamagedError(ValueError):
    """A file that we wrote is truncated or corrupt."""


def write(path: Path, data: bytes, folder: Path) -> None:
    """Put all of `data` at `path`, or leave it as it was, even if the power fails."""
    temporary = folder / f"{os.getpid()}.{TEMPORARY}"
    try:
        with open(temporary, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    with contextlib.suppress(OSError):  # not every system can sync a folder
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _checksum(header: str, tasks: np.ndarray, rows: np.ndarray) -> str:
    checksum = zlib.crc32(header.encode())
    for array in (tasks, rows):
        checksum = zlib.crc32(np.ascontiguousarray(array, "<f8").data, checksum)
    return f"{checksum:08x}"


def _put_tasks(group: Any, run: Header, records: Records) -> dict:
    """Fill a file of SciPy's or a group of h5netcdf's, and return its attributes."""
    tasks = np.array(sorted(records.rows), dtype=float)
    rows = np.array([records.rows[task] for task in sorted(records.rows)])
    header = json.dumps(
        {
            "version": __version__,
            **run,
            "layout": records.layout,
            "warnings": records.warnings,
        }
    )
    if records.rows:
        group.createDimension("task", len(tasks))
        group.createDimension("entry", rows.shape[2])
        group.createVariable("task", "d", ("task",))[:] = tasks
        for k, name in enumerate(ROWS):
            group.createVariable(name, "d", ("task", "entry"))[:] = rows[:, k]
    return {"header": header, "checksum": _checksum(header, tasks, rows)}


def _get_tasks(
    variables: Any, header: str, checksum: str, version: int
) -> tuple[Header, Records]:
    tasks = rows = np.empty(0)
    if "task" in variables:
        tasks, names = variables["task"][:], ROWS[:2] if version == 1 else ROWS
        rows = np.stack([variables[name][:] for name in names], 1)
    if _checksum(header, tasks, rows) != checksum:
        raise ValueError("wrong checksum")
    if version == 1 and len(tasks):
        lacking = np.full_like(rows, [[np.nan], [UNRECORDED]])
        rows = np.concatenate([rows, lacking], axis=1)
    found = {"methods": {}} | json.loads(header)
    by_task = dict(zip(map(int, tasks), rows.astype(float), strict=True))
    return found, Records(found["layout"], by_task, found["warnings"])


def checkpoint_bytes(run: Header, records: Records) -> bytes:
    """Return a checkpoint: classic netCDF, which is far quicker to make than HDF5."""
    buffer = io.BytesIO()
    with scipy.io.netcdf_file(buffer, "w", version=2) as file:
        for name, value in (SIGNATURE | _put_tasks(file, run, records)).items():
            setattr(file, name, value)
        file.flush()
        return buffer.getvalue()


def store_bytes(run: Header, records: Records, result: "xarray.Dataset") -> bytes:
    """Return a store: the result at its root, and every finished task in a group."""
    import h5netcdf.legacyapi
    from xarray.backends import H5NetCDFStore

    buffer = io.BytesIO()
    with h5netcdf.legacyapi.Dataset(buffer, "w") as file:
        file.attrs.update(SIGNATURE)
        group = file.createGroup("tasks")
        group.attrs.update(_put_tasks(group, run, records))
    with h5netcdf.File(buffer, "a") as file:
        result.dump_to_store(H5NetCDFStore(file, mode="a"))
    return buffer.getvalue()


@contextlib.contextmanager
def _parsing(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # parsers fail on bad bytes in every way
        raise DamagedError(f"'{path}' is truncated or corrupt") from error


def _checked_version(path: Path, version: Any) -> int:
    if (version := np.squeeze(version).tolist()) not in (1, FORMAT_VERSION):
        raise ValueError(
            f"'{path}' has format version {version}, but kwant_paracrystal "
            f"{__version__} reads only formats up to {FORMAT_VERSION}. Upgrade it, or "
            f"choose another store. The store is unchanged."
        )
    return version


def read_checkpoint(path: Path) -> tuple[Header, Records]:
    """Return the header and the tasks of a checkpoint."""
    buffer = io.BytesIO(path.read_bytes())
    with _parsing(path):
        file = scipy.io.netcdf_file(buffer, mmap=False)
        version = file.format_version
    version = _checked_version(path, version)
    with _parsing(path), file:
        header, checksum = file.header.decode(), file.checksum.decode()
        return _get_tasks(file.variables, header, checksum, version)


def read_store(path: Path) -> tuple[Header, Records]:
    """Return the header and the tasks of a store, and refuse any other file."""
    import h5py

    foreign = ValueError(
        f"store '{path}' exists, but is not a store of ensembles, or is damaged beyond "
        f"recognition. It is unchanged: move it away, or choose another path."
    )
    with open(path, "rb") as raw:
        start = raw.read(2**20)
        if CONTENT.encode() not in start:
            raise foreign
        buffer = io.BytesIO(start + raw.read())
    if not start.startswith(_HDF5):
        raise foreign
    with _parsing(path):
        file = h5py.File(buffer, "r")
    with file:
        with _parsing(path):
            attrs, members = dict(file.attrs), list(file)
        if str(attrs.get("content")) != CONTENT:
            raise foreign
        version = _checked_version(path, attrs.get("format_version"))
        if "tasks" not in members:
            raise ValueError(
                f"store '{path}' is a saved result, not a store: it lacks the group "
                f"'tasks' that a run resumes from. It is unchanged: use another path."
            )
        with _parsing(path):
            group = file["tasks"]
            header, records = _get_tasks(
                group, group.attrs["header"], group.attrs["checksum"], version
            )
            shown = len(file["sample"]) if "sample" in members else 0
            return header | {"shown": shown}, records
