"""A cube as the files of a zarr group (format 3, with checksummed chunks), and back."""

import copy
import functools
import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer import cpu

from ruindist.core.grid_chunks import chunk_lengths
from ruindist.errors import StoreError
from ruindist.results.cube import Cube
from ruindist.results.variables import AXES, declared_variables, long_name
from ruindist.versions import FORMAT_VERSION

METADATA = "zarr.json"
# A copy of the root's metadata, which xarray's to_zarr(mode="a") may strip of its attributes or its
# list of arrays, with the names of the `blank_chunks`. It lies in an array's folder, where zarr does
# not look for members of the group.
ROOT_COPY = "probability/result.json"

Read = Callable[[str], bytes | None]  # gives a file's content by its key, if it exists
Nodes = dict[str, dict[str, Any]]  # the metadata of arrays and groups, by path

# Zarr can name a chunk c/0/0 or c.0.0. Checkpoints alternate, so none overwrites the one before.
USUAL, SPARE = "/", "."

_FILL_VALUES = {"f": np.nan, "i": -1}  # what a lost chunk reads as; for other types, zarr's default


_CHUNK_BYTES = 2**22  # of the largest variable, before compression


def chunk_key(name: str, index: Sequence[int], separator: str) -> str:
    return f"{name}/{separator.join(['c', *map(str, index)])}"


def chunk_shape(metadata: dict[str, Any]) -> list[int]:
    return metadata["chunk_grid"]["configuration"]["chunk_shape"]


def chunk_indices(metadata: dict[str, Any]) -> Iterator[tuple[int, ...]]:
    sizes = zip(metadata["shape"], chunk_shape(metadata), strict=True)
    return np.ndindex(*(-(-size // length) for size, length in sizes))


def chunk_keys(name: str, metadata: dict[str, Any]) -> list[str]:
    return [chunk_key(name, index, separator_of(metadata)) for index in chunk_indices(metadata)]


def _grid_chunks(cube: Cube) -> dict[str, int]:
    """All variables are cut alike, and a cell is never split."""
    grid = {axis: cube.sizes[axis] for axis in json.loads(cube.attributes["study"])["axes"]}
    largest = max(values.nbytes for values in cube.variables.values())
    return chunk_lengths(grid, _CHUNK_BYTES * math.prod(grid.values()) // largest)


def encode(cube: Cube) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the root's metadata, which includes that of every array, and the chunks by key."""
    others = " ".join(name for name, (axis, _) in cube.coordinates.items() if name != axis)
    listed, lengths = {}, _grid_chunks(cube)
    chunks: dict[str, bytes] = {}
    for name, (axes, values, attributes) in cube.arrays().items():
        if name in cube.variables and others and "point" in axes:
            attributes["coordinates"] = others
        files: dict[str, Any] = {}
        array = zarr.create_array(
            files,
            shape=values.shape,
            chunks=tuple(
                lengths.get(axis, size) if name in cube.variables else size
                for axis, size in zip(axes, values.shape, strict=True)
            ),
            dtype=str if values.dtype == object else values.dtype,
            fill_value=_FILL_VALUES.get(values.dtype.kind),
            compressors=[ZstdCodec(level=1), Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": USUAL},
            dimension_names=axes,
            attributes=dict(attributes),
            config={"write_empty_chunks": True},
        )
        array[...] = values
        listed[name] = json.loads(files.pop(METADATA).to_bytes())
        chunks |= {f"{name}/{key}": content.to_bytes() for key, content in files.items()}
    root = {"zarr_format": 3, "node_type": "group", "attributes": cube.attributes}
    return with_nodes(root, listed), chunks


def blank_chunks(cube: Cube) -> list[str]:
    """List the chunks that hold only their fill value, which zarr drops on rewriting an array.

    A variable that is blank throughout is listed by its name alone.
    """
    found, lengths = [], _grid_chunks(cube)
    for name, values in cube.variables.items():
        kind = values.dtype.kind
        is_blank = (
            np.isnan(values)
            if kind == "f"
            else values == _FILL_VALUES.get(kind, "" if kind == "O" else 0)
        )
        for place, axis in enumerate(cube.axes[name] if is_blank.any() else ()):
            size: int = values.shape[place]
            starts = range(0, size, lengths.get(axis, size))
            is_blank = np.logical_and.reduceat(is_blank, starts, place)
        blank = np.argwhere(is_blank).tolist()
        found += [name] if is_blank.all() else [chunk_key(name, index, USUAL) for index in blank]
    return found


def _was_blank(name: str, index: Sequence[int], read: Read) -> bool:
    try:
        return bool(
            {name, chunk_key(name, index, USUAL)} & {*json.loads(read(ROOT_COPY) or b"")["blank"]}
        )
    except (ValueError, KeyError):
        return False


def renamed(
    root: dict[str, Any], chunks: dict[str, bytes], separator: str
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the same arrays, with their chunks named by this separator."""
    root, moved = copy.deepcopy(root), dict[str, bytes]()
    for name, metadata in listed_nodes(root).items():
        contents = [chunks[key] for key in chunk_keys(name, metadata)]
        metadata["chunk_key_encoding"]["configuration"]["separator"] = separator
        moved |= dict(zip(chunk_keys(name, metadata), contents, strict=True))
    return root, moved


def listed_nodes(root: dict[str, Any]) -> Nodes:
    """The root's consolidated metadata."""
    return (root.get("consolidated_metadata") or {}).get("metadata", {})


def with_nodes(group: dict[str, Any], nodes: Nodes) -> dict[str, Any]:
    """A group's metadata with these nodes consolidated in it. Zarr needs siblings to be adjacent."""
    nodes = dict(sorted(nodes.items(), key=lambda item: item[0].split("/")[:-1]))
    listing = {"kind": "inline", "must_understand": False, "metadata": nodes}
    return group | {"consolidated_metadata": listing}


def axes_of(node: dict[str, Any]) -> tuple[str, ...]:
    return tuple(node.get("dimension_names") or ())


def own_arrays(nodes: Nodes) -> Nodes:
    """The arrays that belong to the result, rather than to a user who added them.

    A name does not settle it, since a user may well call an array `difference` or `error`. Ours
    also have their long name, or else (if that was edited) the checksum that we write.
    """
    axes = axes_of(nodes.get("probability", {}))
    titles = {name: variable.long_name for name, variable in declared_variables().items()}

    def is_own(name: str, node: dict[str, Any]) -> bool:
        if name == "probability" or name in axes:
            return True
        title = node.get("attributes", {}).get("long_name")
        has_checksum = _has_checksum(node)
        if name in titles:
            return title == titles[name] or (has_checksum and title not in titles.values())
        if axes_of(node) == ("point",) and name.startswith("capital_"):
            return has_checksum or title == long_name(name)
        is_axis = axes_of(node) == (name,)
        if is_axis and name in ("penalty", "measure", "bound") and title == long_name(name):
            return True  # as xarray writes them
        return has_checksum and is_axis and (name in AXES or title == long_name(name))

    return {name: node for name, node in nodes.items() if "/" not in name and is_own(name, node)}


def _has_checksum(node: dict[str, Any]) -> bool:
    return any(codec["name"] == "crc32c" for codec in node.get("codecs", ()))


def separator_of(metadata: dict[str, Any]) -> str:
    return metadata["chunk_key_encoding"].get("configuration", {}).get("separator", USUAL)


def require_readable(root: dict[str, Any], location: str) -> None:
    attributes = root["attributes"]
    if not isinstance(version := attributes.get("format_version"), int) or version > FORMAT_VERSION:
        raise StoreError(
            f"{location} has format version {version}, written by ruindist "
            f"{attributes['ruindist_version']}; this one reads up to {FORMAT_VERSION}. Upgrade ruindist"
        )


def decode(
    root: dict[str, Any],
    read: Read,
    location: str,
    deferred: Callable[[str, Any], Any] | None = None,
) -> Cube:
    """`deferred` gives a variable, from its name and metadata, without reading it."""
    listed, is_exact = own_arrays(listed_nodes(root)), root["attributes"].get("answer") == "exact"
    for name in {"probability", "ruin", "error" if is_exact else "paths"}.difference(listed):
        raise StoreError(f"{location} is damaged: its metadata does not list {name}")
    along = {name: axes_of(metadata) for name, metadata in listed.items()}
    others = [x for x in listed if along[x] == ("point",) and x.startswith("capital_")]
    labels = [x for x in (*along["probability"], *listed) if along.get(x) == (x,) or x in others]
    at_once = functools.partial(decode_array, read=read, location=location)
    names = (x for x in declared_variables() if x in listed and x not in labels)
    variables = {name: (deferred or at_once)(name, listed[name]) for name in names}
    coordinates = {name: (along[name][0], at_once(name, listed[name])) for name in labels}
    axes = {name: along[name] for name in variables}
    return Cube(coordinates, variables, axes, root["attributes"])


def decode_array(name: str, metadata: Any, read: Read, location: str) -> np.ndarray:
    values = np.empty(metadata["shape"], dtype_of(metadata))
    for index in chunk_indices(metadata):
        values[_region(metadata, index)] = decode_chunk(name, metadata, index, read, location)
    return values


def dtype_of(metadata: dict[str, Any]) -> np.dtype:
    """Text is held as objects. xarray writes a flag as a byte, and says so in an attribute."""
    kind = metadata.get("attributes", {}).get("dtype") or metadata["data_type"]
    return np.dtype(kind if isinstance(kind, str) and kind != "string" else object)


def _region(metadata: dict[str, Any], index: Sequence[int]) -> tuple[slice, ...]:
    return tuple(
        slice(k * x, (k + 1) * x) for k, x in zip(index, chunk_shape(metadata), strict=True)
    )


def decode_chunk(
    name: str, metadata: Any, index: Sequence[int], read: Read, location: str
) -> np.ndarray:
    """A missing chunk is damage, such as an interrupted `to_zarr` leaves, unless it is known to be blank."""
    key = chunk_key(name, index, separator_of(metadata))
    files = {METADATA: json.dumps(metadata).encode()}
    if (content := read(key)) is not None:
        files[key.removeprefix(f"{name}/")] = content
    elif not _was_blank(name, index, read):
        raise StoreError(f"{location} is damaged: the chunk {key} is missing")
    try:
        array = zarr.open_array({k: cpu.Buffer.from_bytes(v) for k, v in files.items()}, mode="r")
        return np.asarray(array[_region(metadata, index)]).astype(dtype_of(metadata), copy=False)
    except Exception as error:  # each codec has its own
        raise StoreError(
            f"{location} is damaged: the chunk {key} cannot be read ({error})"
        ) from error
