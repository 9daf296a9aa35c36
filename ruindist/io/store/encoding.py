"""A cube as the files of a zarr group (format 3, one checksummed chunk an array), and back."""

import copy
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer import cpu

from ruindist.errors import StoreError
from ruindist.results.cube import Cube
from ruindist.results.variables import AXES, declared_variables, long_name
from ruindist.versions import FORMAT_VERSION

METADATA = "zarr.json"
# A copy of the root's metadata, which xarray's to_zarr(mode="a") may strip of its attributes or its
# list of arrays, with the names of the `blank_arrays`. It lies in an array's folder, where zarr does
# not look for members of the group.
ROOT_COPY = "probability/result.json"

Nodes = dict[str, dict[str, Any]]  # the metadata of arrays and groups, by path

# Zarr can name a chunk c/0/0 or c.0.0. Checkpoints alternate, so none overwrites the one before.
USUAL, SPARE = "/", "."

_FILL_VALUES = {"f": np.nan, "i": -1}  # what a lost chunk reads as; for other types, zarr's default


def chunk_key(name: str, axes: int, separator: str) -> str:
    return f"{name}/{separator.join(['c', *'0' * axes])}"


def encode(cube: Cube) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the root's metadata, which includes that of every array, and the chunks by key."""
    others = " ".join(name for name, (axis, _) in cube.coordinates.items() if name != axis)
    listed = {}
    chunks: dict[str, bytes] = {}
    for name, (axes, values, attributes) in cube.arrays().items():
        if name in cube.variables and others and "point" in axes:
            attributes["coordinates"] = others
        files: dict[str, Any] = {}
        array = zarr.create_array(
            files,
            shape=values.shape,
            chunks=values.shape,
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


def blank_arrays(cube: Cube) -> list[str]:
    """List the variables that hold only their fill value, whose chunks zarr drops on rewriting."""

    def is_blank(values: np.ndarray) -> bool:
        if values.dtype.kind == "f":
            return bool(np.isnan(values).all())
        return bool((values == -1).all() if values.dtype.kind == "i" else not values.any())

    return [name for name, values in cube.variables.items() if is_blank(values)]


def _was_blank(name: str, read: Callable[[str], bytes | None]) -> bool:
    try:
        return name in json.loads(read(ROOT_COPY) or b"")["blank"]
    except (ValueError, KeyError):
        return False


def renamed(
    root: dict[str, Any], chunks: dict[str, bytes], separator: str
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the same arrays, with their chunks named by this separator."""
    root, moved = copy.deepcopy(root), {}
    for name, metadata in listed_nodes(root).items():
        axes = len(metadata["shape"])
        old_key = chunk_key(name, axes, separator_of(metadata))
        moved[chunk_key(name, axes, separator)] = chunks[old_key]
        metadata["chunk_key_encoding"]["configuration"]["separator"] = separator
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
        has_checksum = any(codec["name"] == "crc32c" for codec in node.get("codecs", ()))
        if name in titles:
            return title == titles[name] or (has_checksum and title not in titles.values())
        if axes_of(node) == ("point",) and name.startswith("capital_"):
            return has_checksum
        is_axis = axes_of(node) == (name,)
        return has_checksum and is_axis and (name in AXES or title == long_name(name))

    return {name: node for name, node in nodes.items() if "/" not in name and is_own(name, node)}


def separator_of(metadata: dict[str, Any]) -> str:
    return metadata["chunk_key_encoding"]["configuration"]["separator"]


def require_readable(root: dict[str, Any], location: str) -> None:
    attributes = root["attributes"]
    if not isinstance(version := attributes.get("format_version"), int) or version > FORMAT_VERSION:
        raise StoreError(
            f"{location} has format version {version}, written by ruindist "
            f"{attributes['ruindist_version']}; this one reads up to {FORMAT_VERSION}. Upgrade ruindist"
        )


def decode(root: dict[str, Any], read: Callable[[str], bytes | None], location: str) -> Cube:
    listed, is_exact = own_arrays(listed_nodes(root)), root["attributes"].get("answer") == "exact"
    for name in {"probability", "ruin", "error" if is_exact else "paths"}.difference(listed):
        raise StoreError(f"{location} is damaged: its metadata does not list {name}")
    arrays = {name: decode_array(name, listed[name], read, location) for name in listed}
    along = {name: axes_of(metadata) for name, metadata in listed.items()}
    others = [x for x in listed if along[x] == ("point",) and x.startswith("capital_")]
    labels = [x for x in (*along["probability"], *listed) if along.get(x) == (x,) or x in others]
    variables = {x: arrays[x] for x in declared_variables() if x in listed and x not in labels}
    coordinates = {name: (along[name][0], arrays[name]) for name in labels}
    axes = {name: along[name] for name in variables}
    return Cube(coordinates, variables, axes, root["attributes"])


def decode_array(
    name: str, metadata: Any, read: Callable[[str], bytes | None], location: str
) -> np.ndarray:
    key = chunk_key(name, len(metadata["shape"]), separator_of(metadata))
    files = {METADATA: json.dumps(metadata).encode()}
    if (content := read(key)) is not None:
        files[key.removeprefix(f"{name}/")] = content
    elif not _was_blank(name, read):
        raise StoreError(f"{location} is damaged: the chunk {key} is missing")
    try:
        array = zarr.open_array({k: cpu.Buffer.from_bytes(v) for k, v in files.items()}, mode="r")
        if array.nchunks != 1:
            raise ValueError("another program has split it")
        values = np.asarray(array[...])
    except Exception as error:  # each codec has its own
        raise StoreError(
            f"{location} is damaged: the chunk {key} cannot be read ({error})"
        ) from error
    return values.astype(object) if values.dtype.kind in "TUO" else values
