"""Result folders: `ResultFolder` writes one, and `read_result` opens one."""

import itertools
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.io import processes, provenance, stored
from quakejax.io.checkpoints import Checkpoint
from quakejax.io.safe_csv import write_csv
from quakejax.io.staging import SUMMARY, Staging
from quakejax.notices import option, printed_warnings

POSTERIOR = "posterior.nc"
_DEFAULT_PARENT = Path("results")


class AlreadyFinishedError(QuakejaxError):
    """There is nothing to resume. Commands exit with 0, so that a job that is queued again succeeds."""

    exit_code = 0


class ResultFolder:
    """The folder of one run, as a context manager. Its files appear together when the block ends.

    If the block fails, an earlier result stays as it was, and checkpoints stay for `resume`. Files that
    are not part of a result are never replaced or deleted.

    Args:
        out: the folder. By default a new one under results/, or with `resume` the latest unfinished one.
        kind: the command or study, such as "fit".
        settings: whatever decides the result, as JSON-like values. `resume` refuses other settings.
        overwrite: replace a result, or discard an unfinished run.
        resume: go on with an unfinished run, if there is one. A finished one is left as it is, and
            `record_data` tells whether it had the same events.

    Attributes:
        summary: the findings, which go into summary.json. Arrays and dataclasses are welcome.
    """

    def __init__(
        self,
        out: str | Path | None,
        kind: str,
        *,
        settings: Mapping[str, Any] | None = None,
        seed: int | None = None,
        overwrite: bool = False,
        resume: bool = False,
    ) -> None:
        self.kind, self.seed = kind, seed
        self.settings: dict[str, Any] = stored.to_plain(settings or {})
        self.summary: dict[str, Any] = {}
        self.data: dict[str, dict[str, Any]] = {}
        self._overwrite, self._resume = overwrite, resume
        self.path = Path(out).expanduser() if out is not None else self._default_path()
        self._staging = Staging(self.path)
        self._earlier_data: dict[str, Any] = {}
        self._finished: dict[str, Any] | None = None
        self._timings: dict[str, Any] = {}
        self._stopwatch = provenance.Stopwatch()
        self._is_writer = jax.process_index() == 0

    def __enter__(self) -> Self:
        with processes.first_decides():
            if self._is_writer:
                self._open()
        if not self._is_writer:
            self._staging.files = Path(tempfile.mkdtemp(prefix="quakejax-"))
            if not self._resume:
                self._staging.checkpoints = self._staging.files
            elif self._staging.identity.exists():
                self._earlier_data = stored.read_json(self._staging.identity).get("data", {})
            else:
                self._finished = self._staging.earlier_summary()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is None and self._finished is not None:
            self.__exit__(None, finished := self._nothing_to_resume(), None)
            raise finished
        if error is None:
            processes.wait_for_all()  # Another may still be reading checkpoints.
        if not self._is_writer:
            shutil.rmtree(self._staging.files, ignore_errors=True)
            return
        try:
            if error is None:
                self._staging.publish(self._full_summary())
        except OSError as failure:
            error = QuakejaxError(f"Cannot write to {self.path}: {failure.strerror or failure}.")
            raise error from failure
        except BaseException as failure:
            error = failure
            raise
        finally:
            if error is not None and self._staging.has_progress():
                error.add_note(f"Progress is saved in {self.path}. Repeat the command with --resume.")
            self._close()

    def record_data(
        self, catalog: Catalog, *, simulated: bool = False, name: str = "catalog", records: int | None = None
    ) -> None:
        """Note the run's events, before any other work. The first catalog is the summary's `data`.

        Args:
            records: the number in the run's files, if those that are not in `catalog` shape the result too.
                A finished run that `resume` finds must have had as many.
        """
        entry = {"simulated": simulated, "n_events": len(catalog), "sha256": catalog.sha256()}
        if self._finished is not None:
            self._compare_with_finished(name, entry, records)
        if self._earlier_data.get(name, entry) != entry:
            raise QuakejaxError(
                f"The unfinished run in {self.path} used other data "
                f"({self._earlier_data[name]['n_events']:,} events then, {len(catalog):,} now). "
                "Give it the same catalog, or start again with --overwrite in place of --resume."
            )
        self.data[name] = entry
        self._write_identity()

    @property
    def simulated(self) -> bool:
        return any(entry["simulated"] for entry in self.data.values())

    def file(self, name: str) -> Path:
        """Where to write the result's file `name`, such as "gridded.dat", by any means."""
        if Path(name).is_absolute() or ".." in Path(name).parts or name == SUMMARY:
            raise ValueError(f"{name!r} cannot be the name of a file in a result folder.")
        self._stop_if_finished()
        self._staging.refuse_to_replace_foreign(name)
        path = self._staging.files / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def write_table(self, name: str, columns: Mapping[str, ArrayLike]) -> None:
        write_csv(self.file(name), columns)

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        stored.write_json(self.file(name), content)

    def write_arrays(self, name: str, arrays: Mapping[str, ArrayLike]) -> None:
        stored.write_arrays(self.file(name), arrays)

    def write_posterior(
        self, draws: Mapping[str, ArrayLike], *, name: str = POSTERIOR, **options: Any
    ) -> None:
        """Draws of shape (chain, draw, ...), with the options of `quakejax.io.stored.write_posterior`."""
        stored.write_posterior(self.file(name), draws, **options)

    def checkpoint(self, name: str) -> Checkpoint:
        """The checkpoint of one of the run's samplers or stages. It is removed when the run finishes."""
        self._stop_if_finished()
        return Checkpoint(self._staging.checkpoints / name)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Record the block's wall and CPU seconds under `timings.stages`."""
        self._stop_if_finished()
        stopwatch = provenance.Stopwatch()
        yield
        self._timings[stage] = stopwatch.read()

    def _open(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise QuakejaxError(f"{self.path} is a file, and a result needs a folder. Use another --out.")
        self._is_new = not self.path.exists()
        try:
            self._staging.lock()
        except OSError as error:
            raise QuakejaxError(f"Cannot write to {self.path}: {error.strerror}.") from error
        try:
            self._begin()
        except BaseException:
            self._close()
            raise

    def _begin(self) -> None:
        staging = self._staging
        if staging.is_publishing():
            staging.complete_publishing()
            staging.unlock()
            staging.lock()
        earlier = staging.earlier_summary()
        for name in (SUMMARY, "report.html", POSTERIOR):
            staging.refuse_to_replace_foreign(name)
        if self._resume and staging.identity.exists():
            unfinished = stored.read_json(staging.identity)
            if differences := self._differences(unfinished):
                raise QuakejaxError(
                    f"The unfinished run in {self.path} had other settings ({'; '.join(differences)}). "
                    "Repeat its command, or start again with --overwrite in place of --resume."
                )
            self._earlier_data = unfinished.get("data", {})
        elif staging.has_progress() and not self._overwrite:
            raise QuakejaxError(
                f"{self.path} holds an unfinished run. Go on with --resume, or start again with --overwrite."
            )
        elif earlier is not None and not self._overwrite:
            if self._resume and not self._differences(earlier):
                if not earlier.get("data", {}).get("sha256"):
                    raise self._nothing_to_resume()
                self._finished = earlier  # It is this run only if `record_data` gets the same events.
                return
            raise QuakejaxError(
                f"{self.path} already holds a result. Replace it with {option('overwrite')}, or use another "
                "folder."
            )
        else:
            staging.identity.unlink(missing_ok=True)
            shutil.rmtree(staging.checkpoints, ignore_errors=True)
        shutil.rmtree(staging.files, ignore_errors=True)
        self._write_identity()

    def _compare_with_finished(self, name: str, entry: Mapping[str, Any], records: int | None) -> None:
        assert self._finished is not None
        data = self._finished["data"]
        then = data.get("catalogs", {name: data}).get(name, {})
        files = self._finished.get("input", {}).get("files", ())
        other_files = records is not None and records != sum(read["records"] for read in files)
        if other_files or then.get("sha256") != entry["sha256"]:
            raise QuakejaxError(
                f"The finished run in {self.path} used another catalog. Replace it with --overwrite in "
                "place of --resume, or use another --out."
            )
        if data.get("catalogs", {}).keys() <= {name, *self.data}:
            raise self._nothing_to_resume()

    def _stop_if_finished(self) -> None:
        if self._finished is not None:
            raise self._nothing_to_resume()

    def _nothing_to_resume(self) -> AlreadyFinishedError:
        return AlreadyFinishedError(f"The run in {self.path} has finished: there is nothing to resume.")

    def _close(self) -> None:
        if not self._staging.is_publishing():
            shutil.rmtree(self._staging.files, ignore_errors=True)
            if not any(self._staging.checkpoints.rglob("[!.]*.npz")):
                self._staging.discard()
            if self._is_new:
                with suppress(OSError):
                    self.path.rmdir()
        self._staging.unlock()

    def _identity(self) -> dict[str, Any]:
        return {"kind": self.kind, "settings": self.settings, "seed": self.seed}

    def _write_identity(self) -> None:
        if self._is_writer and self._finished is None:
            stored.write_json(
                self._staging.identity, self._identity() | {"data": self._earlier_data | self.data}
            )

    def _differences(self, other: Mapping[str, Any]) -> list[str]:
        then, now = (
            {"command": run.get("kind"), "seed": run.get("seed"), **run.get("settings", {})}
            for run in (other, self._identity())
        )
        if now.get("chains") is None:  # Left to the devices, so the run goes on with the number that it had.
            then["chains"] = None
        changed = [name for name in then | now if then.get(name) != now.get(name)]
        return [f"{name} was {then.get(name)}, and is now {now.get(name)}" for name in changed]

    def _default_path(self) -> Path:
        if self._resume:
            for path in sorted(_DEFAULT_PARENT.glob(f"{self.kind}-*"), reverse=True):
                with suppress(QuakejaxError):
                    if not self._differences(stored.read_json(Staging(path).identity)):
                        return path
            raise QuakejaxError(
                f"No unfinished run under {_DEFAULT_PARENT}/ has these settings. Name its folder with --out."
            )
        stem = f"{self.kind}-{datetime.now(UTC):%Y%m%d-%H%M%S}"
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        return next(_DEFAULT_PARENT / name for name in names if not (_DEFAULT_PARENT / name).exists())

    def _full_summary(self) -> dict[str, Any]:
        data = dict(next(iter(self.data.values()), {"simulated": False, "n_events": None, "sha256": None}))
        if len(self.data) > 1:
            data |= {"simulated": self.simulated, "catalogs": self.data}
        timings = self._stopwatch.read() | {
            "peak_memory_mb": provenance.peak_memory_mb(),
            "stages": self._timings,
        }
        return {
            **self._identity(),
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": provenance.versions(),
            "device": provenance.device(),
            "timings": timings,
            "data": data,
            **self.summary,
            "warnings": list(dict.fromkeys([*printed_warnings(), *self.summary.get("warnings", ())])),
        }


@dataclass(frozen=True)
class Result:
    """A finished result folder."""

    path: Path
    summary: dict[str, Any]

    def has(self, name: str) -> bool:
        return name in self.summary["files"]

    def file(self, name: str) -> Path:
        """The path of one of the result's files, checked to be there and not cut short."""
        path = self.path / name
        if not self.has(name):
            raise QuakejaxError(f"The result in {self.path} has no {name}.")
        if not path.is_file() or path.stat().st_size < self.summary["files"][name]:
            state = "truncated" if path.is_file() else "missing"
            raise QuakejaxError(f"{path} is {state}. Copy the folder again, or repeat the run that made it.")
        return path

    def read_json(self, name: str) -> dict[str, Any]:
        # JSON shows its own truncation, and may have been laid out anew by an editor.
        return stored.read_json(self.path / name)

    def read_arrays(self, name: str) -> dict[str, np.ndarray]:
        return stored.read_arrays(self.file(name))

    def read_posterior(self, name: str = POSTERIOR, *, group: str = "posterior") -> dict[str, np.ndarray]:
        return stored.read_posterior(self.file(name), group)


def read_result(folder: str | Path) -> Result:
    """Open a result folder, or say why it cannot be used."""
    path = Path(folder).expanduser()
    if not path.is_dir():
        raise QuakejaxError(f"{path} is {'a file, not a result folder' if path.exists() else 'not there'}.")
    staging = Staging(path)
    if staging.is_publishing():
        staging.lock()
        try:
            staging.complete_publishing()
        finally:
            staging.unlock()
    if not (path / SUMMARY).exists():
        if staging.root.exists():
            raise QuakejaxError(f"The run in {path} has not finished. Repeat its command with --resume.")
        raise QuakejaxError(f"{path} is not a result folder, or not a whole one: it has no {SUMMARY}.")
    summary = stored.read_json(path / SUMMARY)
    if not staging.earlier_summary():
        raise QuakejaxError(f"{path / SUMMARY} is damaged, or was not written by quakejax.")
    return Result(path, summary)
