"""Read a stored result, or write checkpoints of one so that a crash never leaves it torn.

A checkpoint writes its chunks under the names that the last one did not use, then replaces the
root's metadata, which says which names count. Readers see the old result or the new, whole.
"""

import json
import os
from types import TracebackType
from typing import Any, Self

from ruindist.errors import StoreError
from ruindist.results.cube import Cube
from ruindist.results.old_sampler import with_sampler_warning
from ruindist.store import encoding
from ruindist.store.encoding import METADATA, SPARE, USUAL, listed_arrays
from ruindist.store.folder import Folder, explained, open_folder
from ruindist.store.lock import LOCKS, Lock

Location = str | os.PathLike[str]


def _root(folder: Folder) -> dict[str, Any] | None:
    """The root's metadata, if it is that of a result."""
    try:
        root = json.loads(folder.read(METADATA) or b"{}")
        return root if "ruindist_version" in root["attributes"] else None
    except (ValueError, KeyError, TypeError):
        return None


def _has_lost_its_root(folder: Folder) -> bool:
    try:
        json.loads(folder.read(METADATA) or b"")
    except ValueError:
        names = set(folder.names())
        return {"probability", "ruin"} <= names and bool(names & {"ruined", "bound_lower"})
    return False


def _read(folder: Folder, root: dict[str, Any]) -> Cube:
    encoding.require_readable(root, folder.location)
    try:
        return encoding.decode(root, folder.read, folder.location)
    except (KeyError, TypeError, AttributeError) as error:
        raise StoreError(f"{folder.location} is damaged: its metadata lacks {error}") from error


def read_cube(location: Location) -> Cube:
    """The latest checkpoint, checked, even while a run is writing the next."""
    folder = open_folder(location)
    with explained("read", folder):
        while root := _root(folder):
            try:
                cube = _read(folder, root)
                if _root(folder) == root:
                    return with_sampler_warning(cube)
            except StoreError:
                if _root(folder) == root:
                    raise
        names = folder.names()
        if LOCKS in names:
            raise StoreError(
                f"{folder.location} has no estimates yet: its run has saved no checkpoint"
            )
        if _has_lost_its_root(folder):
            raise StoreError(
                f"{folder.location} is damaged: its {METADATA} is missing or unreadable"
            )
    raise StoreError(
        f"{folder.location} "
        + ("is not a ruindist result" if names else "does not exist or is empty")
    )


class StoreWriter:
    """Holds a store's lock. `stored` is the result that it had, unless that is to be overwritten."""

    def __init__(self, location: Location, overwrite: bool = False) -> None:
        self._folder = folder = open_folder(location)
        self.location = folder.location
        with explained("write to", folder):
            self._require_ours(overwrite)
            self._lock = Lock(folder)
        try:
            with explained("read", folder):
                self._root = _root(folder)
                self.stored = _read(folder, self._root) if self._root and not overwrite else None
        except BaseException:
            self._lock.release()
            raise
        self._old_arrays = set(listed_arrays(self._root or {}))

    def _require_ours(self, overwrite: bool) -> None:
        names = self._folder.names()
        if not names or _root(self._folder) or (LOCKS in names and METADATA not in names):
            return
        if not _has_lost_its_root(self._folder):
            raise StoreError(
                f"{self.location} holds something other than a ruindist result; choose another place"
            )
        if not overwrite:
            raise StoreError(
                f"{self.location} is damaged: its {METADATA} is unreadable. --overwrite starts afresh"
            )

    def save(self, cube: Cube) -> None:
        with explained("write to", self._folder):
            is_stored = self.stored and self.stored.attributes == cube.attributes
            if is_stored and self._separator() == USUAL:
                self._remove_spares(cube)
                return
            self.stored = None
            files = encoding.encode(cube)
            if self._separator() == USUAL or not (self._separator() or cube.is_complete):
                self._commit(*encoding.renamed(*files, SPARE), is_final=False)
            elif not cube.is_complete:
                self._commit(*files, is_final=False)
            if cube.is_complete:
                self._commit(*files, is_final=True)
            self._remove_spares(cube)

    def replace(self, cube: Cube) -> None:
        """Unlike `save`, it writes even where the attributes are those that are stored."""
        self.stored = None
        self.save(cube)

    def _separator(self) -> str | None:
        for metadata in listed_arrays(self._root or {}).values():
            return encoding.separator_of(metadata)
        return None

    def _commit(self, root: dict[str, Any], chunks: dict[str, bytes], is_final: bool) -> None:
        self._lock.require_held()
        # A reader that ignores the root's list goes by each array's own metadata. That cannot be
        # replaced all at once, so only a finished result has it.
        if self._root is None or self._root["attributes"].get("status") == "complete":
            for name in self._old_arrays:
                self._folder.remove(f"{name}/{METADATA}")
        self._folder.write(chunks)
        if is_final:
            self._folder.write(
                {f"{name}/{METADATA}": _json(x) for name, x in listed_arrays(root).items()}
            )
        self._lock.require_held()
        self._folder.write({METADATA: _json(root)})
        self._root = root

    def _remove_spares(self, cube: Cube) -> None:
        if not cube.is_complete or self._separator() != USUAL:
            return
        arrays = listed_arrays(self._root or {})
        for name in self._old_arrays.difference(arrays).intersection(self._folder.names()):
            self._folder.remove(name)
        for name in arrays:
            for stale in set(self._folder.names(name)).difference(["c", METADATA]):
                self._folder.remove(f"{name}/{stale}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: TracebackType | None) -> None:
        with explained("write to", self._folder):
            self._lock.release()
            self._folder.remove_if_empty("")


def _json(metadata: dict[str, Any]) -> bytes:
    return json.dumps(metadata, allow_nan=False).encode()
