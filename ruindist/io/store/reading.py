"""Read a stored result, at once or chunk by chunk."""

import functools
import hashlib
import json
import uuid
from typing import Any

import numpy as np

from ruindist.core.locations import Location
from ruindist.errors import StoreError
from ruindist.io.store import encoding
from ruindist.io.store.additions import stored_nodes
from ruindist.io.store.encoding import METADATA, ROOT_COPY, listed_nodes, own_arrays
from ruindist.io.store.folder import Folder, alike_but_for_case, explained, open_folder
from ruindist.io.store.lock import LOCKS
from ruindist.results.cube import Cube
from ruindist.results.old_sampler import with_sampler_warning


def root_of(folder: Folder) -> dict[str, Any] | None:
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


def has_lost_its_root(folder: Folder) -> bool:
    try:
        json.loads(folder.read(METADATA) or b"")
    except ValueError:
        return _has_our_arrays(folder)
    return False


def cube_of(folder: Folder, root: dict[str, Any], is_lazy: bool = False) -> Cube:
    encoding.require_readable(root, folder.location)
    try:
        _require_distinct_folders(folder, root)
        deferred = functools.partial(_lazy_array, folder, _state(root)) if is_lazy else None
        return encoding.decode(root, folder.read, folder.location, deferred)
    except (KeyError, TypeError, AttributeError) as error:
        raise StoreError(f"{folder.location} is damaged: its metadata lacks {error}") from error


def read_cube(location: Location, is_lazy: bool = False) -> Cube:
    """Read and verify the latest checkpoint. A run may be writing the next one meanwhile.

    With `is_lazy`, the variables are dask arrays, and each chunk is verified as it is read.
    """
    folder = open_folder(location)
    with explained("read", folder):
        while root := root_of(folder):
            try:
                cube = cube_of(folder, root, is_lazy)
                if root_of(folder) == root:
                    return with_sampler_warning(cube)
            except StoreError:
                if root_of(folder) == root:
                    raise
        names = folder.names()
        if LOCKS in names:
            problem = "has no estimates yet: its run has saved no checkpoint"
        elif has_lost_its_root(folder):
            problem = f"is damaged: its {METADATA} is missing or unreadable"
        elif _has_our_arrays(folder):
            problem = (
                "is not a ruindist result: it lacks the attributes that describe its study, "
                "which another program may have replaced"
            )
        else:
            problem = "is not a ruindist result" if names else "does not exist or is empty"
    raise StoreError(f"{folder.location} {problem}")


def _require_distinct_folders(folder: Folder, root: dict[str, Any]) -> None:
    """Copying a store to a disk that ignores case merges such folders, and their checksums still hold."""
    alike = alike_but_for_case(own_arrays(listed_nodes(root)))
    if alike and not set(alike) <= set(folder.names()):
        raise StoreError(
            f"{folder.location} is damaged: its arrays {' and '.join(alike)} have one folder, as on a disk "
            "that ignores case. Read it where it was written"
        )


def _state(root: dict[str, Any] | None) -> str:
    """A digest that changes with every checkpoint."""
    attributes, nodes = (root or {}).get("attributes", {}), listed_nodes(root or {})
    own = [
        attributes.get(key) for key in ("study", "status", "total_paths", "stream_version", "tilt")
    ]
    own += [nodes.get("probability", {}).get(key) for key in ("chunk_grid", "chunk_key_encoding")]
    return hashlib.sha256(json.dumps(own).encode()).hexdigest()


def _lazy_array(folder: Folder, state: str, name: str, metadata: dict[str, Any]) -> Any:
    import dask.array  # which is slow to load

    chunks = dask.array.core.normalize_chunks(
        tuple(encoding.chunk_shape(metadata)), metadata["shape"]
    )
    key, read = (
        f"read-{name}-{uuid.uuid4().hex}",
        functools.partial(_read_chunk, folder, state, name, metadata),
    )
    graph = {
        (key, *index): (functools.partial(read, index),)
        for index in encoding.chunk_indices(metadata)
    }
    return dask.array.Array(
        graph, key, chunks, meta=np.empty((0,) * len(chunks), encoding.dtype_of(metadata))
    )


def _read_chunk(
    folder: Folder, state: str, name: str, metadata: Any, index: tuple[int, ...]
) -> np.ndarray:
    with explained("read", folder):
        try:
            return encoding.decode_chunk(name, metadata, index, folder.read, folder.location)
        finally:  # A chunk is replaced only after the root has moved on, so this comes last.
            if not (root := root_of(folder)):
                raise StoreError(
                    f"{folder.location} has gone, or cannot be reached from this worker"
                )
            if _state(root) != state:
                raise StoreError(
                    f"{folder.location} has changed since it was opened. Open it again; while a run is "
                    "writing to it, do so without `chunks`"
                )
