"""A folder of small files, local or at an fsspec URL, each of which is replaced atomically."""

import contextlib
import os
import shutil
from pathlib import Path
from typing import Any, Protocol

from ruindist.core.locations import Location, explaining, local_name, open_url
from ruindist.errors import StoreError


class Folder(Protocol):
    location: str

    def names(self, key: str = "") -> list[str]:
        """List the names directly under a key. The list is empty if the key does not exist."""

    def read(self, key: str) -> bytes | None: ...

    def write(self, files: dict[str, bytes]) -> None:
        """Write the files in any order, and return once all are safely stored."""

    def create(self, key: str, content: bytes) -> bool:
        """Write a file unless it exists, and return whether it was written."""

    def remove(self, key: str) -> None:
        """Remove a file, or a folder with its contents."""

    def remove_if_empty(self, key: str) -> None: ...


def open_folder(location: Location) -> Folder:
    name = local_name(location)
    return RemoteFolder(os.fspath(location)) if name is None else LocalFolder(name)


def explained(action: str, folder: Folder) -> contextlib.AbstractContextManager[None]:
    """Raise failures as `StoreError`. A remote file system may raise errors of any class."""
    faults = OSError if isinstance(folder, LocalFolder) else Exception
    return explaining(f"{action} {folder.location}", faults, StoreError)


class LocalFolder:
    def __init__(self, location: str) -> None:
        self.location, self._root = location, Path(location).absolute()

    def names(self, key: str = "") -> list[str]:
        try:
            return os.listdir(self._root / key)
        except FileNotFoundError:
            return []

    def read(self, key: str) -> bytes | None:
        try:
            return (self._root / key).read_bytes()
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None

    def write(self, files: dict[str, bytes]) -> None:
        for key, content in files.items():
            path = self._root / key
            draft = path.with_name(f".{path.name}.draft")
            self._remove_conflicts(key)
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with draft.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())  # some file systems report a full disk only here
                os.replace(draft, path)
            finally:
                draft.unlink(missing_ok=True)

    def _remove_conflicts(self, key: str) -> None:
        """Remove an older result's files where this key needs folders, and the reverse."""
        for parent in Path(key).parents[:-2]:
            if (self._root / parent).is_file():
                self.remove(str(parent))
        if (self._root / key).is_dir():
            self.remove(key)

    def create(self, key: str, content: bytes) -> bool:
        path = self._root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with path.open("xb") as file:
                file.write(content)
        except FileExistsError:
            return False
        return True

    def remove(self, key: str) -> None:
        path = self._root / key
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def remove_if_empty(self, key: str) -> None:
        with contextlib.suppress(OSError):
            (self._root / key).rmdir()


class RemoteFolder:
    """An object store, whose every upload is atomic."""

    def __init__(self, location: str) -> None:
        self.location = location
        self._files, root = open_url(location)
        self._root = root.rstrip("/")

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")

    def names(self, key: str = "") -> list[str]:
        path = self._path(key)
        try:
            entries: Any = self._files.ls(path, detail=True)
        except FileNotFoundError:
            return []
        if [(entry["name"], entry["type"]) for entry in entries] == [(path, "file")]:
            raise NotADirectoryError("Not a directory")
        names = (entry["name"].rstrip("/").removeprefix(path).lstrip("/") for entry in entries)
        return [name for name in names if name]

    def read(self, key: str) -> bytes | None:
        try:
            return self._files.cat_file(self._path(key))
        except FileNotFoundError:
            return None

    def write(self, files: dict[str, bytes]) -> None:
        self._files.pipe({self._path(key): content for key, content in files.items()})

    def create(self, key: str, content: bytes) -> bool:
        try:
            self._files.pipe_file(self._path(key), content, mode="create")
        except FileExistsError:
            return False
        return True

    def remove(self, key: str) -> None:
        for path in self._files.find(self._path(key)):  # rm would take [ and ] for a pattern
            with contextlib.suppress(FileNotFoundError):
                self._files.rm_file(path)

    def remove_if_empty(self, key: str) -> None:
        """An object store has no empty folders."""
