"""Write the checkpoints of a result so that a crash never leaves it torn.

A checkpoint writes its chunks under the names that the last one did not use, then replaces the
root's metadata, which says which names count. Readers see the old result or the new, whole. Each array's
own metadata follows last; until then it names the old chunks, which are still there.
"""

import json
import re
from collections.abc import Callable, Iterable
from pathlib import PurePosixPath
from typing import Any, Self

from ruindist.core.locations import Location
from ruindist.errors import StoreError
from ruindist.io.store import encoding
from ruindist.io.store.additions import Additions
from ruindist.io.store.encoding import METADATA, ROOT_COPY, SPARE, USUAL, listed_nodes, own_arrays
from ruindist.io.store.folder import alike_but_for_case, explained, open_folder
from ruindist.io.store.lock import LOCKS, Lock
from ruindist.io.store.reading import cube_of, has_lost_its_root, root_of
from ruindist.results.cube import Cube

# What a checkpoint can write in an array's folder, besides metadata: a chunk, or a draft of any file.
_CHUNK_OR_DRAFT = re.compile(r"c([./]\d+)*|(c(/\d+)*/)?\.[^/]+\.draft")


class StoreWriter:
    """Holds a store's lock. `stored` is the result that it had, unless that is to be overwritten.

    It writes and removes only the result's own files, whatever else the store holds.
    """

    def __init__(self, location: Location, overwrite: bool = False) -> None:
        self._folder = folder = open_folder(location)
        self.location = folder.location
        with explained("write to", folder):
            self._require_ours(overwrite)
            self._lock = Lock(folder)
        try:
            with explained("read", folder):
                self._root = root_of(folder)
                self.stored = cube_of(folder, self._root) if self._root and not overwrite else None
                self._additions = Additions.find(folder, self._root)
                self._ignores_case = bool(folder.names(LOCKS.upper()))
        except BaseException:
            self._lock.release()
            raise
        self._is_first_commit = True

    def _require_ours(self, overwrite: bool) -> None:
        names = self._folder.names()
        if not names or root_of(self._folder) or (LOCKS in names and METADATA not in names):
            return
        if not has_lost_its_root(self._folder):
            raise StoreError(
                f"{self.location} holds something other than a ruindist result; choose another place"
            )
        if not overwrite:
            raise StoreError(
                f"{self.location} is damaged: its {METADATA} is unreadable. --overwrite starts afresh"
            )

    def require_compatible(self, layout: Callable[[], Cube]) -> None:
        """Refuse, before any work, a result that the disk or the user's own arrays there would not fit.

        `layout` gives a cube with that result's axes and variables. It is called only if needed.
        """
        if not (self._additions.nodes or self._ignores_case):
            return
        self._additions.require_compatible(cube := layout(), self.location)
        names = [*cube.coordinates, *cube.variables, *self._additions.nodes]
        if self._ignores_case and (alike := alike_but_for_case(names)):
            raise StoreError(
                f"{self.location} is on a disk that ignores case, where the arrays {' and '.join(alike)} "
                "would share a folder. Rename a parameter or a line"
            )

    def save(self, cube: Cube) -> None:
        self.require_compatible(lambda: cube)
        with explained("write to", self._folder):
            attributes = self._additions.attributes_with(cube.attributes)
            is_stored = self.stored and self.stored.attributes == attributes
            if is_stored and self._separator() == USUAL:
                if any(x not in self._additions.current for x in self._own_names()):
                    self._bring_arrays_up_to_date()
                self._remove_spares(cube)
                return
            self.stored = None
            files, blank = encoding.encode(cube), encoding.blank_chunks(cube)
            if self._separator() == USUAL or not (self._separator() or cube.is_complete):
                self._commit(*encoding.renamed(*files, SPARE), blank)
                if not cube.is_complete:
                    return
            self._commit(*files, blank)
            self._remove_spares(cube)

    def replace(self, cube: Cube) -> None:
        """Save the cube, even if its attributes equal those of the stored result."""
        self.stored = None
        self.save(cube)

    def _separator(self) -> str | None:
        metadata = listed_nodes(self._root or {}).get("probability")
        return encoding.separator_of(metadata) if metadata else None

    def _commit(self, root: dict[str, Any], chunks: dict[str, bytes], blank: list[str]) -> None:
        self._lock.require_held()
        if self._is_first_commit:
            self._bring_arrays_up_to_date()
        had, names = self._own_names(), list(listed_nodes(root))
        copy, root = _json(root | {"blank": blank}), self._additions.added_to(root)
        self._folder.write(chunks)
        self._write_array_metadata(root, [name for name in names if name not in had])
        self._lock.require_held()
        self._folder.write({METADATA: _json(root)})
        self._root = root
        self._folder.write({ROOT_COPY: copy})  # Before the commit, the old result needed its own.
        self._write_array_metadata(root, [name for name in names if name in had])
        for name in had.difference(names):
            self._folder.remove(f"{name}/{METADATA}")

    def _own_names(self) -> set[str]:
        return set(own_arrays(listed_nodes(self._root or {})))

    def _write_array_metadata(self, root: dict[str, Any], names: Iterable[str]) -> None:
        if files := {f"{name}/{METADATA}": _json(listed_nodes(root)[name]) for name in names}:
            self._folder.write(files)

    def _bring_arrays_up_to_date(self) -> None:
        """After a crash, an array's own metadata may name the chunks that are about to be replaced."""
        self._is_first_commit = False
        if (
            self._root
        ):  # What only those files hold, such as a user's attribute, must reach the root first.
            self._folder.write({METADATA: _json(root := self._additions.added_to(self._root))})
            self._write_array_metadata(root, self._own_names())
        for name in self._additions.own.keys() - self._own_names():
            self._folder.remove(f"{name}/{METADATA}")

    def _remove_spares(self, cube: Cube) -> None:
        if not cube.is_complete or self._separator() != USUAL:
            return
        listed, arrays = listed_nodes(self._root or {}), {*cube.coordinates, *cube.variables}
        for name in arrays.union(self._additions.own):
            used = set(encoding.chunk_keys(name, listed[name]) if name in arrays else ())
            for file in self._folder.files(name):
                is_ours = _CHUNK_OR_DRAFT.fullmatch(file) or (
                    name not in arrays and file == METADATA
                )
                if is_ours and f"{name}/{file}" not in used:
                    self._folder.remove(f"{name}/{file}")
                    for parent in PurePosixPath(name, file).parents[:-1]:
                        self._folder.remove_if_empty(str(parent))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with explained("write to", self._folder):
            self._lock.release()
            self._folder.remove_if_empty("")


def _json(metadata: dict[str, Any]) -> bytes:
    return json.dumps(metadata).encode()  # zarr lets a user's attribute be NaN, so we must too
