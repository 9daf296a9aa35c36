"""Keep what a user has added to a result's store: arrays, groups and attributes.

A checkpoint replaces the root's metadata, which lists every array for readers such as xarray. The
user's arrays are never rewritten, but each checkpoint must list them again.
"""

import copy
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ruindist.errors import StoreError
from ruindist.io.store import encoding
from ruindist.io.store.encoding import METADATA, Nodes, axes_of, listed_nodes, own_arrays
from ruindist.io.store.folder import Folder
from ruindist.results.cube import Cube

# The attributes that some results have and others lack. One that a new result lacks must not be
# carried over from the old result as if it were the user's.
_OPTIONAL_ATTRIBUTES = (
    *("advice", "confidence", "seed", "stream_version", "study_file", "total_paths"),
    *("ultimate_method", "warnings", "estimator", "tilt", "compound_tables"),
)


def stored_nodes(folder: Folder, group: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the path and metadata of each array and group that has its own metadata file."""
    for name in folder.names(group):
        path = f"{group}/{name}".lstrip("/")
        try:
            node = json.loads(folder.read(f"{path}/{METADATA}") or b"{}")
            is_group = node["node_type"] == "group"
        except (ValueError, KeyError, TypeError):  # a plain file or folder
            continue
        yield path, node
        if is_group:
            yield from stored_nodes(folder, path)


@dataclass(frozen=True)
class Additions:
    """What a store held when its writer took the lock."""

    own: Nodes  # the result's arrays, with any attributes that the user gave them
    nodes: Nodes  # the user's arrays and groups
    listed: frozenset[str]  # the paths that the root listed
    current: frozenset[str]  # those whose own metadata names the same chunks as the root's
    attributes: dict[str, Any]  # of the root
    labels: dict[str, np.ndarray]  # of the result's axes that the user's arrays lie along

    @classmethod
    def find(cls, folder: Folder, root: dict[str, Any] | None) -> Self:
        listed, stored = listed_nodes(root or {}), dict(stored_nodes(folder))
        own = copy.deepcopy(own_arrays(stored | listed))
        for name in own.keys() & stored.keys():  # unconsolidated edits are only in these files
            own[name].setdefault("attributes", {}).update(stored[name].get("attributes", {}))
        nodes = {path: node for path, node in stored.items() if path not in own}
        labels = {}
        for axis in own.keys() & {axis for node in nodes.values() for axis in axes_of(node)}:
            try:
                labels[axis] = encoding.decode_array(axis, own[axis], folder.read, folder.location)
            except StoreError:  # --overwrite may be replacing a damaged result
                labels[axis] = np.zeros(0)
        key = "chunk_key_encoding"
        current = frozenset(x for x in listed if stored.get(x, {}).get(key) == listed[x].get(key))
        return cls(
            own, nodes, frozenset(listed), current, (root or {}).get("attributes", {}), labels
        )

    def attributes_with(self, attributes: dict[str, Any]) -> dict[str, Any]:
        """Return a result's attributes, followed by those that the user gave the root."""
        known = {*attributes, *_OPTIONAL_ATTRIBUTES}
        return attributes | {key: x for key, x in self.attributes.items() if key not in known}

    def added_to(self, root: dict[str, Any]) -> dict[str, Any]:
        """Return the root metadata of a result, with the user's nodes and attributes added."""
        nodes = {k: dict(x) for k, x in listed_nodes(root).items() if k not in self.nodes}
        for name in nodes.keys() & self.own.keys():
            old, new = self.own[name].get("attributes", {}), nodes[name].get("attributes", {})
            added = [x for x in old.get("coordinates", "").split() if x in self.nodes]
            coordinates = " ".join(dict.fromkeys([*new.get("coordinates", "").split(), *added]))
            nodes[name]["attributes"] = old | new | {"coordinates": coordinates}
            if not coordinates:
                del nodes[name]["attributes"]["coordinates"]
        for path, node in self.nodes.items():
            if node["node_type"] == "group":  # the root lists its members, by their full paths
                nodes[path] = encoding.with_nodes(node, {})
            elif path in self.listed or len(axes_of(node)) == len(node["shape"]):
                # xarray refuses a whole group if one listed array has unnamed axes.
                nodes[path] = node
        root = root | {"attributes": self.attributes_with(root["attributes"])}
        return encoding.with_nodes(root, nodes)

    def require_compatible(self, cube: Cube, location: str) -> None:
        """Refuse a result that would replace one of the user's arrays, or change what it means."""
        reasons = {path: self._conflict(path, cube) for path in sorted(self.nodes)}
        conflicts = [f"{path} ({reason})" for path, reason in reasons.items() if reason]
        if conflicts:
            raise StoreError(
                f"{location} holds arrays that were added to it and would not fit the new result: "
                f"{', '.join(conflicts)}. Move their folders out of the store, or choose another place"
            )

    def _conflict(self, path: str, cube: Cube) -> str:
        if path in cube.variables or path in cube.coordinates:
            return "the result needs its name"
        node, group = self.nodes[path], path.rpartition("/")[0]
        for axis, size in zip(axes_of(node), node.get("shape", ()), strict=False):
            if group and f"{group}/{axis}" in self.nodes:  # the group has labels of its own
                continue
            old, (_, new) = self.labels.get(axis), cube.coordinates.get(axis, ("", np.zeros(0)))
            is_relabelled = old is not None and old.tolist() != new.tolist()
            if is_relabelled or cube.sizes.get(axis, size) != size:
                return f"its axis {axis} would change"
        return ""
