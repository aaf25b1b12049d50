"""The Zarr store, which is also the only record of progress.

A chunk's file appears once it is complete and on the disk. Until then its entries read as NaN.
Files are not compressed, since float64 distributions barely shrink, and each ends in a checksum.
"""

import errno
import json
import secrets
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from .._files import sync_folder
from ._durable import DurableStore
from ._grid import POINT, Axes, Chunks

FORMAT_VERSION = 1
_CHECKSUM_BYTES = 4
_NOT_OVERWRITTEN = "It is not overwritten: choose another name, or delete it."


class Variable(NamedTuple):
    """A result's own axes, after those of the grid."""

    dims: list[str]
    shape: list[int]
    dtype: str

    @property
    def point_bytes(self) -> int:
        return prod(self.shape) * np.dtype(self.dtype).itemsize


class Settings(NamedTuple):
    """What makes two sweeps the same one."""

    axes: Axes
    variables: dict[str, Variable]
    arguments: dict[str, Any]
    columns: Axes  # of a list of points

    @property
    def coordinates(self) -> Axes:
        sizes = {p for x in self.variables.values() for p in zip(x.dims, x.shape, strict=True)}
        names = [*self.axes, *self.columns, *(name for name, _ in sorted(sizes)), *self.variables]
        if clashes := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(
                f"{', '.join(clashes)} would name two things in the store: give dims other names"
            )
        return self.axes | self.columns | {name: np.arange(size) for name, size in sorted(sizes)}

    def record(self) -> dict[str, Any]:
        variables = {name: x._asdict() for name, x in self.variables.items()}
        grid = [*self.axes, *self.columns]
        return {"grid": grid, "arguments": self.arguments, "variables": variables}


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full" if full else f"cannot be written: {error.strerror or error}"
        raise OSError(
            f"{path}: {cause}. Finished chunks are kept, and the same sweep resumes from them."
        ) from error


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError, RuntimeError, FileNotFoundError, FileExistsError):
        raise ValueError(
            f"{path} exists and is not a sweep, or its description is damaged. {_NOT_OVERWRITTEN}"
        ) from None


def check_space(path: Path, needed: int) -> None:
    if not path.parent.is_dir():
        raise ValueError(f"{path}: the folder {path.parent} does not exist")
    if needed > (free := shutil.disk_usage(path if path.exists() else path.parent).free):
        raise OSError(
            f"{path}: the disk is too full. The sweep needs {needed / 2**30:,.2f} GiB of space, "
            f"and {free / 2**30:,.2f} GiB is free."
        )


def exists(path: Path) -> bool:
    return path.exists() and (not path.is_dir() or any(path.iterdir()))


def create(path: Path, settings: Settings, chunk: tuple[int, ...], probe: list[float]) -> None:
    """Build an empty store aside and rename it. Of several processes, the first one's stands."""
    draft = path.with_name(f".nppq-{secrets.token_hex(6)}.zarr")
    record = json.dumps(settings.record())
    attributes: dict[str, Any] = {"format_version": FORMAT_VERSION, "settings": record}
    store = DurableStore(draft)
    with _writing(path), warnings.catch_warnings():
        # Consolidated metadata is outside Zarr's specification, and xarray warns without it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        try:
            group = zarr.create_group(store, attributes=attributes | {"probe": probe})
            for name, values in settings.coordinates.items():
                axis = POINT if name in settings.columns else name
                group.create_array(name, data=values, dimension_names=[axis])
            listed: Any = {"coordinates": " ".join(settings.columns)} if settings.columns else None
            for name, x in settings.variables.items():
                group.create_array(
                    name,
                    shape=(*map(len, settings.axes.values()), *x.shape),
                    chunks=(*chunk, *x.shape),
                    dtype=x.dtype,
                    fill_value=np.nan,
                    compressors=Crc32cCodec(),
                    dimension_names=[*settings.axes, *x.dims],
                    attributes=listed,
                )
            zarr.consolidate_metadata(store)
            draft.replace(path)
            sync_folder(path.parent)
        except OSError:
            if not exists(path):
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)


class Store:
    """An existing store, opened only if it was made with the same settings."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self._path, self._variables = path, settings.variables
        with _reading(path):
            group: Any = zarr.open_group(DurableStore(path), mode="r+")
            version, stored = group.attrs["format_version"], json.loads(group.attrs["settings"])
        if version != FORMAT_VERSION:
            raise ValueError(f"{path} has format version {version}, which needs a later release")
        for key, asked in settings.record().items():
            if json.dumps(stored[key], sort_keys=True) != json.dumps(asked, sort_keys=True):
                names_differ = set(stored[key]) != set(asked) and key == "variables"
                show: Any = list if names_differ else str
                self._refuse(f"its {key} are {show(stored[key])}, not {show(asked)}")
        for name, values in settings.coordinates.items():
            with _reading(path):
                coordinate = group[name][:]
            if not np.array_equal(coordinate, values):
                self._refuse(f"it has other values of {name}")
        self._probe = group.attrs["probe"]
        # By default Zarr writes no file for a chunk of NaN, which would then never be finished.
        with zarr.config.set({"array.write_empty_chunks": True}):
            self._arrays = {name: group[name] for name in settings.variables}
        shape = next(iter(self._arrays.values())).chunks[: len(settings.axes)]
        self.chunks = Chunks(settings.axes, shape)

    def _refuse(self, difference: str) -> None:
        raise ValueError(
            f"{self._path} was made with other settings: {difference}. {_NOT_OVERWRITTEN}"
        )

    def check_probe(self, probe: list[float]) -> None:
        """Allow for rounding, which is all there is to a variable whose exact value is 0."""
        if not np.allclose(probe, self._probe, rtol=1e-7, atol=1e-12 * max(self._probe)):
            self._refuse("its function gave other results")

    def _files(self, chunk: int) -> Iterator[tuple[Path, int]]:
        """Where each variable's part of a chunk lies, and its size when whole."""
        for name, x in self._variables.items():
            place = (*self.chunks.position(chunk), *[0] * len(x.shape))
            size = prod(self.chunks.shape) * x.point_bytes + _CHECKSUM_BYTES
            yield self._path / name / self._arrays[name].metadata.encode_chunk_key(place), size

    def is_finished(self, chunk: int) -> bool:
        """Whether every variable's file is there, at its full size and with a true checksum."""
        if not all(x.is_file() and x.stat().st_size == size for x, size in self._files(chunk)):
            return False
        corner = tuple(span.start for span in self.chunks.region(chunk))
        try:
            for array in self._arrays.values():
                array[corner]  # to read any entry, Zarr checks the whole file
        except ValueError:
            return False
        return True

    def write(self, chunk: int, results: dict[str, np.ndarray]) -> None:
        region = self.chunks.region(chunk)
        inside = tuple(slice(span.stop - span.start) for span in region)
        with _writing(self._path):
            for file, _ in self._files(chunk):  # what a kill left
                for stale in (file, *file.parent.glob(f"{file.name}.*.partial")):
                    stale.unlink(missing_ok=True)
            for name, x in results.items():
                self._arrays[name][region] = x.reshape(self.chunks.shape + x.shape[1:])[inside]
