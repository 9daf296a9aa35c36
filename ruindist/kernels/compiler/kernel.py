"""Kernels as machine code: compiled by Numba on first use, then loaded from a cache.

Numba's own cache misses edits to other files, takes no lock and costs a second of imports. Ours is
keyed by the source of all kernels and by the CPU. Each file in it has a checksum, is replaced
atomically, and loads without Numba.
"""

import contextlib
import ctypes
import functools
import hashlib
import inspect
import os
import struct
import tempfile
import threading
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np
import platformdirs

from ruindist.core.arrays import Longs
from ruindist.errors import RuindistError
from ruindist.kernels.compiler.vector import Function
from ruindist.kernels.tiles import BATCH, Batch

TESTED_NUMBA = ("0.62", "0.68")  # the oldest and the newest
HELPERS: list[Callable[..., Any]] = []
_loading = threading.Lock()
_DIGEST_BYTES = hashlib.sha256().digest_size


def helper(function: Function) -> Function:
    """Make a function with loops or branches callable from kernels."""
    HELPERS.append(function)
    return function


class Kernel:
    """A Numba function of arrays, ints and floats, whose annotations give its signature."""

    def __init__(self, function: Callable[..., None]) -> None:
        self.function = function
        self.name = f"{function.__module__}.{function.__name__}"
        self._engines: dict[tuple[Any, ...], Any] = {}

    @functools.cached_property
    def _declared(self) -> list[Any]:
        hints = typing.get_type_hints(self.function)
        return [_kind(hints[name]) for name in inspect.signature(self.function).parameters]

    def bind(self, arguments: Sequence[Any]) -> "Call":
        """Check the arguments and pack them, one word each. The caller must keep the arrays alive."""
        signature, words = [], []
        for kind, value in zip(self._declared, arguments, strict=True):
            if kind is int:
                words.append(int(value))
            elif kind is float:
                words.append(struct.unpack("q", struct.pack("d", value))[0])
            else:
                fits = value.dtype.kind == "f" if kind is Any else value.dtype == kind
                if not (fits and value.flags.c_contiguous):
                    wanted = f"a contiguous array of {kind}"
                    raise TypeError(f"{self.name} takes {wanted}, not {value.dtype}")
                kind = value.dtype
                words.append(value.ctypes.data)
            signature.append(kind)
        return Call(self, tuple(signature), np.array(words, np.int64))

    def address(self, signature: tuple[Any, ...]) -> int:
        """Return the address of the compiled C function, which takes a pointer to the words."""
        with _loading:
            if signature not in self._engines:
                self._engines[signature] = _load(_machine_code(self, signature))
            return self._engines[signature].get_function_address("entry")

    def __call__(self, *arguments: Any) -> None:
        self.bind(arguments).run()

    def __reduce__(self) -> Any:
        """Only a user's own kernel is ever pickled, and it is compiled afresh where it arrives."""
        return Kernel, (self.function,)

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Call:
    """A kernel with its packed arguments."""

    kernel: Kernel
    signature: tuple[Any, ...]  # for each parameter: int, float, or the dtype of an array
    words: Longs

    @functools.cached_property
    def address(self) -> int:
        return self.kernel.address(self.signature)

    def run(self) -> None:
        """Call the kernel. ctypes releases the GIL meanwhile."""
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.address)(self.words.ctypes.data)


def _kind(hint: Any) -> Any:
    """Return what a parameter's annotation asks for: int, float, a dtype, or Any for any floats."""
    if hint is Batch:
        return BATCH
    if hint in (int, float):
        return hint
    element = typing.get_args(hint)[-1]
    element = next(iter(typing.get_args(element)), element)
    return element if element is Any else np.dtype(element)


@functools.cache
def _cpu() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features of every CPU
        return llvm.get_host_cpu_name(), ""


def has_feature(name: str) -> bool:
    """Return whether the CPU that kernels are compiled for has the feature that LLVM so names."""
    return f"+{name}" in _cpu()[1].split(",")


def target_machine() -> Any:
    name, features = _cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True)


@functools.cache
def _cache_folder() -> Path | None:
    """Return the folder of the cache, or None for a user with no home folder.

    A shared temporary folder would not be safe, since the files in it are executed.
    """
    try:
        root = os.environ.get("RUINDIST_CACHE") or platformdirs.user_cache_dir("ruindist")
    except (RuntimeError, KeyError, OSError):
        return None
    if root.startswith("~") and (root := os.path.expanduser(root)).startswith("~"):
        return None
    machine = _cpu(), llvm.get_process_triple(), llvmlite.__version__
    digest = hashlib.sha256(repr(machine).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(source.read_bytes())
    return Path(root, digest.hexdigest()[:24])


def _compiled(kernel: Kernel, signature: tuple[Any, ...]) -> bytes:
    """Our own kernels fail to compile only if Numba's internals, on which `lowering` rests, have changed."""
    is_ours = True
    try:
        from ruindist.kernels.compiler.lowering import to_module

        is_ours = _is_built_in(kernel)
        return target_machine().emit_object(to_module(kernel.function, signature, HELPERS))
    except Exception as error:
        if not is_ours or isinstance(error, MemoryError):
            raise
        cause = str(error).strip().partition("\n")[0]
        raise RuindistError(
            f"ruindist cannot compile its kernels with numba {_version('numba')} and llvmlite "
            f"{llvmlite.__version__} ({type(error).__name__}: {cause}). It is tested with numba "
            f'{" to ".join(TESTED_NUMBA)}; install one with pip install "numba=={TESTED_NUMBA[1]}.*"'
        ) from error


def _version(package: str) -> str:
    from importlib import metadata  # which is slow to load

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(missing)"


def _is_built_in(kernel: Kernel) -> bool:
    return kernel.name.startswith("ruindist.kernels.")


def _machine_code(kernel: Kernel, signature: tuple[Any, ...]) -> bytes:
    # The cache could not tell that a user's own kernel had changed.
    if not _is_built_in(kernel) or (folder := _cache_folder()) is None:
        return _compiled(kernel, signature)
    arrays = "".join(kind.char for kind in signature if isinstance(kind, np.dtype))
    file = folder / f"{kernel.name}.{arrays}"
    with contextlib.suppress(OSError):
        saved = file.read_bytes()
        if hashlib.sha256(saved[_DIGEST_BYTES:]).digest() == saved[:_DIGEST_BYTES]:
            return saved[_DIGEST_BYTES:]
    code = _compiled(kernel, signature)
    with contextlib.suppress(OSError):  # with nowhere to write, each process compiles for itself
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as draft:
            draft.write(hashlib.sha256(code).digest() + code)
        os.replace(draft.name, file)
    return code


def _load(code: bytes) -> Any:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
