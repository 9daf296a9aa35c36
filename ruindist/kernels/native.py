"""Kernels as machine code: compiled by Numba on first use, then loaded from a cache.

Numba's own cache misses edits to other files, takes no lock and costs a second of imports. This
one is keyed by all the kernel source and the CPU, is replaced atomically, and loads without Numba.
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
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np
import platformdirs

from ruindist.kernels.tiles import BATCH, Batch, Longs
from ruindist.kernels.vector import Function

HELPERS: list[Callable[..., Any]] = []
_loading = threading.Lock()
_DIGEST_BYTES = hashlib.sha256().digest_size


def helper(function: Function) -> Function:
    """Make a function with loops or branches callable from kernels."""
    HELPERS.append(function)
    return function


class Kernel:
    """A Numba function of arrays, ints and floats, whose annotations give its one signature."""

    def __init__(self, function: Callable[..., None]) -> None:
        self.function = function
        self.name = f"{function.__module__}.{function.__name__}"
        self._address = 0
        self._engine: Any = None

    @functools.cached_property
    def parameters(self) -> list[Any]:
        """For each parameter: int, float, or the dtype of an array."""
        hints = typing.get_type_hints(self.function)
        return [_kind(hints[name]) for name in inspect.signature(self.function).parameters]

    @property
    def address(self) -> int:
        """The address of a C function that takes the address of `pack`'s result."""
        with _loading:
            if not self._address:
                self._engine = _load(_machine_code(self))
                self._address = self._engine.get_function_address("entry")
        return self._address

    def pack(self, arguments: Sequence[Any]) -> Longs:
        """One word an argument. The caller keeps the arrays alive."""
        pairs = zip(self.parameters, arguments, strict=True)
        return np.array([self._word(kind, value) for kind, value in pairs], np.int64)

    def _word(self, kind: Any, value: Any) -> int:
        if kind is int:
            return int(value)
        if kind is float:
            return struct.unpack("q", struct.pack("d", value))[0]
        if value.dtype != kind or not value.flags.c_contiguous:
            raise TypeError(f"{self.name} takes a contiguous array of {kind}, not {value.dtype}")
        return value.ctypes.data

    def __call__(self, *arguments: Any) -> None:
        words = self.pack(arguments)
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.address)(words.ctypes.data)  # frees the GIL

    def __repr__(self) -> str:
        return self.name


def _kind(hint: Any) -> Any:
    if hint is Batch:
        return BATCH
    if hint in (int, float):
        return hint
    element = typing.get_args(hint)[-1]
    return np.dtype(next(iter(typing.get_args(element)), element))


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


def target_machine() -> Any:
    name, features = _cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True)


@functools.cache
def _cache_folder() -> Path:
    digest = hashlib.sha256(
        repr((_cpu(), llvm.get_process_triple(), llvmlite.__version__)).encode()
    )
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    root = os.environ.get("RUINDIST_CACHE") or platformdirs.user_cache_dir("ruindist")
    return Path(root, digest.hexdigest()[:24])


def _machine_code(kernel: Kernel) -> bytes:
    file = _cache_folder() / kernel.name
    with contextlib.suppress(OSError):
        saved = file.read_bytes()
        if hashlib.sha256(saved[_DIGEST_BYTES:]).digest() == saved[:_DIGEST_BYTES]:
            return saved[_DIGEST_BYTES:]

    from ruindist.kernels.compiler import to_module

    code = target_machine().emit_object(to_module(kernel.function, kernel.parameters, HELPERS))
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
