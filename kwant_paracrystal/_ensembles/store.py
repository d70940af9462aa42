"""A run's finished work on disk.

At rest a store is one file. A run adds small checkpoints to a folder beside it, each at
the same cost, and folds them into the file when it ends.
"""

import contextlib
import json
import os
import re
import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._support import checks
from .._version import __version__
from . import files, identity, lock
from .job import Job
from .records import Records

if TYPE_CHECKING:
    import xarray

StorePath = str | os.PathLike[str]

_NAME_IN_FOLDER = "ensemble.nc"
_FUNCTIONS = ("function was", "t was", "onsite was", "params was")
_CHECKPOINT = re.compile(r"task-\d+-[0-9a-f]{8}\.nc")


def locate(store: StorePath) -> Path:
    """Return the file that `store` names. An empty folder gets a file inside it."""
    if not isinstance(store, str | os.PathLike):
        raise TypeError(f"store must be a path such as 'run.nc', not {store!r}.")
    if not os.fspath(store):
        raise ValueError("store is an empty path. Name a file, such as 'run.nc'.")
    path = Path(store).expanduser().resolve()
    if path.is_dir():
        names = os.listdir(path)
        if names and not {_NAME_IN_FOLDER, f"{_NAME_IN_FOLDER}.parts"} & set(names):
            raise ValueError(
                f"store '{path}' is a folder that holds other files. It is unchanged: "
                f"name a file, such as '{path / 'run.nc'}'."
            )
        path /= _NAME_IN_FOLDER
    elif os.fspath(store).endswith(("/", os.sep)) and not path.exists():
        path /= _NAME_IN_FOLDER
    if path.exists() and not path.is_file():
        raise ValueError(f"store '{path}' is not a regular file. Choose another path.")
    return path


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    if old["task"] != new["task"]:
        return [f"it was made by {old['task']}(), not by {new['task']}()"]
    found = []
    for name in {**old, **new}:
        was, now = old.get(name), new.get(name)
        if was == now:
            continue
        if isinstance(was, list) and isinstance(now, list) and len(was + now) > 12:
            if len(was) != len(now):
                found.append(f"{name} had {len(was)} values, and now has {len(now)}")
                continue
            index = next(i for i in range(len(was)) if was[i] != now[i])
            name, was, now = f"{name}[{index}]", was[index], now[index]
        found.append(f"{name} was {was!r}, and now is {now!r}")
    return found


class Store:
    """The file and its checkpoints. Use it inside `opened`.

    `job` becomes the one that goes on with the stored run, if there is one, and a
    `seed` of None becomes that run's.
    """

    def __init__(self, path: StorePath, job: Job, seed: int | None) -> None:
        self.path = locate(path)
        self.folder = self.path.with_name(f"{self.path.name}.parts")
        self.job, self.seed, self._asked = job, seed, job
        self._checkpoints: list[Path] = []
        self._exists = False
        self._saved = (0, 0)  # the tasks in the file, and the samples that it shows

    @contextlib.contextmanager
    def opened(self) -> Iterator[Records]:
        """Lock the store, and yield its finished tasks."""
        # A refused store must stay untouched, so look before even taking the lock.
        self._parts()
        with contextlib.suppress(files.DamagedError):
            if self.path.exists() and self.path.stat().st_size:
                self._check(self.path, files.read_store(self.path)[0])
        with lock.locked(self.folder, self.path):
            yield self._load()

    def _parts(self) -> list[Path]:
        """List the checkpoints and what killed writers left, in a folder of ours."""
        try:
            paths = sorted(self.folder.iterdir())
        except FileNotFoundError:
            return []
        ours = [
            path
            for path in paths
            if _CHECKPOINT.fullmatch(path.name) or path.name.endswith(files.TEMPORARY)
        ]
        visible = [path.name for path in paths if not path.name.startswith(".")]
        if not ours and set(visible) - {lock.LOCK}:
            raise ValueError(
                f"store '{self.path}' needs '{self.folder}' for its checkpoints, but "
                f"that holds other files. It is unchanged: choose another path."
            )
        return ours

    @property
    def _run(self) -> files.Header:
        settings = self.job.settings | {"seed": self.seed}
        return {"settings": settings, "methods": self.job.methods}

    def _check(self, path: Path, header: files.Header) -> None:
        stored = header["settings"]
        if self.seed is None:
            self.seed = stored["seed"]
        self.job = self._asked.resumed(stored, header["methods"])
        settings = json.loads(json.dumps(self._run["settings"]))
        label, labelled = identity.relabelled(stored)
        if not _differences(labelled, settings):
            return
        if not _differences(stored, settings | self.job.former_names):
            return
        if differences := _differences(stored, settings):
            mend = "Restore those settings, or choose another store."
            label = label or stored.get("function")
            if label and any(text.startswith(_FUNCTIONS) for text in differences):
                mend += (
                    f" If the function still gives the same results, pass "
                    f"label={label!r}."
                )
            raise ValueError(
                f"store '{path}' holds a run with different settings: "
                f"{'; '.join(differences)}. It is unchanged. {mend}"
            )

    def _load(self) -> Records:
        records, versions, damaged = Records(), set(), []
        parts = self._parts()
        for path in [self.path] * self.path.exists() + parts:
            if path.name.endswith(files.TEMPORARY) and path != self.path:
                continue
            read = files.read_store if path == self.path else files.read_checkpoint
            try:
                if not path.stat().st_size:
                    raise files.DamagedError
                header, found = read(path)
            except files.DamagedError:
                damaged.append(path)
                continue
            self._check(path, header)
            records.update(found)
            versions.add(header["version"])
            if path == self.path:
                self._exists, self._saved = True, (len(found.rows), header["shown"])
        self._checkpoints = parts
        if records.rows and not self.path.exists():
            checks.warn(
                f"store '{self.path}' is missing, but its checkpoints are not: "
                f"resuming from them. To start anew, delete '{self.folder}' too."
            )
        if others := sorted(versions - {__version__}):
            checks.warn(
                f"store '{self.path}' holds samples of kwant_paracrystal "
                f"{', '.join(others)}. Those of {__version__} may differ in detail."
            )
        if damaged:
            self._report(damaged)
        return records

    def _report(self, damaged: list[Path]) -> None:
        message = (
            f"'{damaged[0]}' is empty, truncated or corrupt"
            + (f", as are {len(damaged) - 1} more checkpoints" if damaged[1:] else "")
            + ". The tasks that no intact checkpoint holds will be computed again."
        )
        if self.path in damaged and self.path.stat().st_size:
            name = f"{self.path.name}.damaged-{secrets.token_hex(4)}"
            checks.warn(f"{message} The file is kept as '{name}'.")
            self.path.rename(self.path.with_name(name))
        else:
            checks.warn(message)

    def checkpoint(self, records: Records) -> None:
        """Save newly finished tasks, at a cost that the earlier ones do not affect."""
        if not self._exists:
            import xarray

            self._write_file(Records(), xarray.Dataset())
        path = self.folder / f"task-{min(records.rows):08d}-{secrets.token_hex(4)}.nc"
        self._checkpoints.append(path)
        self._write(path, files.checkpoint_bytes(self._run, records))

    def fold(self, records: Records, result: "xarray.Dataset") -> None:
        """Write all tasks and their result to the file, then drop the checkpoints."""
        tasks, shown = self._saved
        if len(records.rows) > tasks or result.sizes.get("sample", 0) > shown:
            self._write_file(records, result)
        for path in self._checkpoints:
            path.unlink(missing_ok=True)

    def _write_file(self, records: Records, result: "xarray.Dataset") -> None:
        self._write(self.path, files.store_bytes(self._run, records, result))
        self._exists = True

    def _write(self, path: Path, data: bytes) -> None:
        try:
            files.write(path, data, self.folder)
        except OSError as error:
            message = (
                f"Could not write to store '{self.path}': {error.strerror or error}. "
                f"What it held before is intact. Mend the cause, and run again."
            )
            arguments = (error.errno, message) if error.errno else (message,)
            raise OSError(*arguments) from error
