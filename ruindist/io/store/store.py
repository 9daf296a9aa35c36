"""Read a stored result, or write checkpoints of one so that a crash never leaves it torn.

A checkpoint writes its chunks under the names that the last one did not use, then replaces the
root's metadata, which says which names count. Readers see the old result or the new, whole.
"""

import json
import re
from collections.abc import Callable
from typing import Any, Self

from ruindist.core.locations import Location
from ruindist.errors import StoreError
from ruindist.io.store import encoding
from ruindist.io.store.additions import Additions, stored_nodes
from ruindist.io.store.encoding import METADATA, ROOT_COPY, SPARE, USUAL, listed_nodes, own_arrays
from ruindist.io.store.folder import Folder, explained, open_folder
from ruindist.io.store.lock import LOCKS, Lock
from ruindist.results.cube import Cube
from ruindist.results.old_sampler import with_sampler_warning

# What a checkpoint can leave in an array's folder besides `c`: a spare chunk, or a draft of any file.
_LEFTOVER = re.compile(r"c(\.0)+|\..+\.draft")


def _root(folder: Folder) -> dict[str, Any] | None:
    """The root's metadata, if it is that of a result.

    A program that adds an array may drop the root's attributes or its list of arrays. They are then
    restored from our copy and from the arrays' own metadata.
    """
    try:
        root = json.loads(folder.read(METADATA) or b"{}")
        if "ruindist_version" in root["attributes"] and "probability" in listed_nodes(root):
            return root
        saved = json.loads(folder.read(ROOT_COPY) or b"{}")
        if "ruindist_version" not in root["attributes"]:
            root["attributes"] |= saved["attributes"]
        nodes = listed_nodes(saved) | listed_nodes(root)
        if "probability" not in listed_nodes(root):
            # Of a user's arrays, only those that were listed are known to be safe to list.
            nodes |= own_arrays(listed_nodes(saved) | dict(stored_nodes(folder)))
        return encoding.with_nodes(root, nodes)
    except (ValueError, KeyError, TypeError):
        return None


def _has_our_arrays(folder: Folder) -> bool:
    names = set(folder.names())
    has_tallies = bool(names & {"ruined", "bound_lower", "weight_sums"})
    return has_tallies and {"probability", "ruin"} <= names


def _has_lost_its_root(folder: Folder) -> bool:
    try:
        json.loads(folder.read(METADATA) or b"")
    except ValueError:
        return _has_our_arrays(folder)
    return False


def _read(folder: Folder, root: dict[str, Any]) -> Cube:
    encoding.require_readable(root, folder.location)
    try:
        return encoding.decode(root, folder.read, folder.location)
    except (KeyError, TypeError, AttributeError) as error:
        raise StoreError(f"{folder.location} is damaged: its metadata lacks {error}") from error


def read_cube(location: Location) -> Cube:
    """Read and verify the latest checkpoint. A run may be writing the next one meanwhile."""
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
            problem = "has no estimates yet: its run has saved no checkpoint"
        elif _has_lost_its_root(folder):
            problem = f"is damaged: its {METADATA} is missing or unreadable"
        elif _has_our_arrays(folder):
            problem = (
                "is not a ruindist result: it lacks the attributes that describe its study, "
                "which another program may have replaced"
            )
        else:
            problem = "is not a ruindist result" if names else "does not exist or is empty"
    raise StoreError(f"{folder.location} {problem}")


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
                self._root = _root(folder)
                self.stored = _read(folder, self._root) if self._root and not overwrite else None
                self._additions = Additions.find(folder, self._root)
        except BaseException:
            self._lock.release()
            raise
        self._may_have_array_metadata = True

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

    def require_compatible(self, layout: Callable[[], Cube]) -> None:
        """Refuse, before any work, a result that the user's own arrays in the store would not fit.

        `layout` gives a cube with that result's axes and variables. It is called only if needed.
        """
        if self._additions.nodes:
            self._additions.require_compatible(layout(), self.location)

    def save(self, cube: Cube) -> None:
        self.require_compatible(lambda: cube)
        with explained("write to", self._folder):
            attributes = self._additions.attributes_with(cube.attributes)
            is_stored = self.stored and self.stored.attributes == attributes
            if is_stored and self._separator() == USUAL:
                self._remove_spares(cube)
                return
            self.stored = None
            files, blank = encoding.encode(cube), encoding.blank_arrays(cube)
            if self._separator() == USUAL or not (self._separator() or cube.is_complete):
                self._commit(*encoding.renamed(*files, SPARE), blank, is_final=False)
            elif not cube.is_complete:
                self._commit(*files, blank, is_final=False)
            if cube.is_complete:
                self._commit(*files, blank, is_final=True)
            self._remove_spares(cube)

    def replace(self, cube: Cube) -> None:
        """Save the cube, even if its attributes equal those of the stored result."""
        self.stored = None
        self.save(cube)

    def _separator(self) -> str | None:
        metadata = listed_nodes(self._root or {}).get("probability")
        return encoding.separator_of(metadata) if metadata else None

    def _commit(
        self, root: dict[str, Any], chunks: dict[str, bytes], blank: list[str], is_final: bool
    ) -> None:
        self._lock.require_held()
        # A reader that ignores the root's list goes by each array's own metadata. That cannot be
        # replaced all at once, so only a finished result has it.
        if self._may_have_array_metadata:
            if self._root:  # what only those files hold must reach the root before they go
                self._folder.write({METADATA: _json(self._additions.added_to(self._root))})
            for name in self._additions.own:
                self._folder.remove(f"{name}/{METADATA}")
        self._may_have_array_metadata = is_final
        self._folder.write(chunks)
        copy, names = {ROOT_COPY: _json(root | {"blank": blank})}, list(listed_nodes(root))
        root = self._additions.added_to(root)
        if is_final:
            listed = listed_nodes(root)
            self._folder.write({f"{name}/{METADATA}": _json(listed[name]) for name in names} | copy)
        self._lock.require_held()
        self._folder.write({METADATA: _json(root)})
        if not is_final:  # until now the old result counted, and it may need its own copy
            self._folder.write(copy)
        self._root = root

    def _remove_spares(self, cube: Cube) -> None:
        if not cube.is_complete or self._separator() != USUAL:
            return
        arrays = {*cube.coordinates, *cube.variables}
        for name in arrays.union(self._additions.own):
            for file in self._folder.names(name):
                if _LEFTOVER.fullmatch(file) or (name not in arrays and file in ("c", METADATA)):
                    self._folder.remove(f"{name}/{file}")
            self._folder.remove_if_empty(name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with explained("write to", self._folder):
            self._lock.release()
            self._folder.remove_if_empty("")


def _json(metadata: dict[str, Any]) -> bytes:
    return json.dumps(metadata).encode()  # zarr lets a user's attribute be NaN, so we must too
