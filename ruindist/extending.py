"""What a law or scheme of arrivals of your own is built from; see docs/extending.md."""

import importlib
import importlib.util
import sys
from pathlib import Path

from ruindist.errors import RuindistError

__all__ = [
    *("Law", "InvertedLaw", "JointLaw", "Arrivals", "Events", "Amounts"),
    *("Real", "Positive", "NonNegative"),
    *("Program", "New", "NewRow", "draw", "as_doubles", "claim_stream", "WAIT_STREAM", "NEVER"),
    *("Kernel", "Batch", "Doubles", "Floats", "Ints", "Longs", "WIDTH"),
    *("load", "store", "where", "minimum", "maximum", "doubles"),
    "load_plugin",
]


def load_plugin(name: str) -> None:
    """Import a module, or run a .py file, so that study files can name the classes that it defines.

    A file's classes travel to a cluster's workers; a module must be installed there.
    """
    if not name.endswith(".py"):
        try:
            importlib.import_module(name)
        except ImportError as error:
            raise RuindistError(f"cannot load the plugin {name}: {error}") from error
        return
    found = importlib.util.spec_from_file_location(f"ruindist_plugin_{Path(name).stem}", name)
    if not (found and found.loader and Path(name).is_file()):
        raise RuindistError(f"cannot load the plugin {name}: there is no such file")
    import cloudpickle

    module = sys.modules[found.name] = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    cloudpickle.register_pickle_by_value(module)
