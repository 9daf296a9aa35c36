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
from ruindist.results.variables import VARIABLES, long_name
from ruindist.versions import FORMAT_VERSION

METADATA = "zarr.json"

# Zarr can name a chunk c/0/0 or c.0.0. Checkpoints take turns, so none disturbs the one before.
USUAL, SPARE = "/", "."


def chunk_key(name: str, axes: int, separator: str) -> str:
    return f"{name}/{separator.join(['c', *'0' * axes])}"


def encode(cube: Cube) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The root's metadata, which holds that of every array, and the chunks by key."""
    arrays: dict[str, Any] = {
        name: ((axis,), labels) for name, (axis, labels) in cube.coordinates.items()
    }
    arrays |= {name: (cube.axes[name], values) for name, values in cube.variables.items()}
    others = " ".join(name for name, (axis, _) in cube.coordinates.items() if name != axis)
    listed = {}
    chunks: dict[str, bytes] = {}
    for name, (axes, values) in arrays.items():
        attributes = {"long_name": long_name(name)}
        if name in cube.variables and others and "point" in axes:
            attributes["coordinates"] = others
        files: dict[str, Any] = {}
        array = zarr.create_array(
            files,
            shape=values.shape,
            chunks=values.shape,
            dtype=str if values.dtype == object else values.dtype,
            fill_value={"f": np.nan, "i": -1}.get(values.dtype.kind),  # what a lost chunk reads as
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
    root["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": listed}
    return root, chunks


def renamed(
    root: dict[str, Any], chunks: dict[str, bytes], separator: str
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The same arrays, with their chunks named by this separator."""
    root, moved = copy.deepcopy(root), {}
    for name, metadata in listed_arrays(root).items():
        axes = len(metadata["shape"])
        moved[chunk_key(name, axes, separator)] = chunks[
            chunk_key(name, axes, separator_of(metadata))
        ]
        metadata["chunk_key_encoding"]["configuration"]["separator"] = separator
    return root, moved


def listed_arrays(root: dict[str, Any]) -> dict[str, Any]:
    return (root.get("consolidated_metadata") or {}).get("metadata", {})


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
    listed, is_exact = listed_arrays(root), root["attributes"].get("answer") == "exact"
    for name in {"probability", "ruin", "error" if is_exact else "paths"}.difference(listed):
        raise StoreError(f"{location} is damaged: its metadata does not list {name}")
    arrays = {name: _decode_array(name, listed[name], read, location) for name in listed}
    along = {name: tuple(metadata["dimension_names"]) for name, metadata in listed.items()}
    others = listed["probability"]["attributes"].get("coordinates", "").split()
    labels = [x for x in (*along["probability"], *listed) if along.get(x) == (x,) or x in others]
    variables = {name: arrays[name] for name in VARIABLES if name in listed and name not in labels}
    coordinates = {name: (along[name][0], arrays[name]) for name in labels}
    return Cube(
        coordinates, variables, {name: along[name] for name in variables}, root["attributes"]
    )


def _decode_array(
    name: str, metadata: Any, read: Callable[[str], bytes | None], location: str
) -> np.ndarray:
    key = chunk_key(name, len(metadata["shape"]), separator_of(metadata))
    if (content := read(key)) is None:
        raise StoreError(f"{location} is damaged: the chunk {key} is missing")
    files = {METADATA: json.dumps(metadata).encode(), key.removeprefix(f"{name}/"): content}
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
