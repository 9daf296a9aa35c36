"""A folder of small files, local or at an fsspec URL, each of which is replaced atomically."""

import contextlib
import errno
import os
import shutil
import time
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Protocol, TypeVar

from ruindist.core.locations import Location, explaining, local_name, open_url
from ruindist.errors import StoreError

_IS_WINDOWS = os.name == "nt"
_PAUSES = [0.01 * 2**k for k in range(9)]  # about five seconds in all
_Result = TypeVar("_Result")


class Folder(Protocol):
    location: str

    def names(self, key: str = "") -> list[str]:
        """List the names directly under a key. The list is empty if the key does not exist."""

    def files(self, key: str) -> list[str]:
        """List the files at any depth under a key, by their paths from there."""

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


def alike_but_for_case(names: Iterable[str]) -> list[str]:
    """Return some of these names that macOS and Windows would take for one, if there are any."""
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        groups.setdefault(unicodedata.normalize("NFC", name).casefold(), []).append(name)
    return next((group for group in groups.values() if len(group) > 1), [])


def _patiently(action: Callable[..., _Result], *arguments: Any) -> _Result:
    """Windows denies access to a file while a reader or a virus scanner has it open, so try again."""
    for pause in _PAUSES if _IS_WINDOWS else ():
        with contextlib.suppress(PermissionError):
            return action(*arguments)
        time.sleep(pause)
    return action(*arguments)


def _sync(folder: Path) -> None:
    if _IS_WINDOWS:  # which cannot open a folder
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (
            errno.EINVAL,
            errno.ENOTSUP,
            errno.EBADF,
        ):  # Some network disks cannot.
            raise
    finally:
        os.close(descriptor)


class LocalFolder:
    def __init__(self, location: str) -> None:
        self.location, self._root = location, Path(location).absolute()

    def names(self, key: str = "") -> list[str]:
        try:
            return os.listdir(self._root / key)
        except FileNotFoundError:
            return []

    def files(self, key: str) -> list[str]:
        top = self._root / key
        return [
            Path(x, name).relative_to(top).as_posix()
            for x, _, names in os.walk(top)
            for name in names
        ]

    def read(self, key: str) -> bytes | None:
        try:
            return _patiently((self._root / key).read_bytes)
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
                _patiently(os.replace, draft, path)
            finally:
                draft.unlink(missing_ok=True)
        # A new name survives a power cut only once its folder is synced, and so do the folders above it.
        for folder in {parent for key in files for parent in Path(key).parents}:
            _sync(self._root / folder)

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
            _patiently(path.unlink, True)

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

    def files(self, key: str) -> list[str]:
        return [
            path.removeprefix(f"{self._path(key)}/") for path in self._files.find(self._path(key))
        ]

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
