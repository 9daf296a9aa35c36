"""What a law or scheme of arrivals of your own is built from; see docs/extending.md."""

import importlib
import importlib.util
import sys
from pathlib import Path

from ruindist.core.arrays import Doubles, Floats, Ints, Longs
from ruindist.core.readers import NonNegative, Positive, Real
from ruindist.errors import RuindistError
from ruindist.kernels.compiler.kernel import Kernel
from ruindist.kernels.compiler.vector import WIDTH, doubles, load, maximum, minimum, store, where
from ruindist.kernels.program import New, NewRow, Program
from ruindist.kernels.tiles import NEVER, Batch
from ruindist.model.arrivals.base import WAIT_STREAM, Arrivals, Events
from ruindist.model.arrivals.finite_state import FiniteStateArrivals
from ruindist.model.arrivals.markov_renewal import MarkovRenewal, Transition
from ruindist.model.dependence.base import JointLaw, claim_stream
from ruindist.model.draws import Amounts, as_doubles, draw
from ruindist.model.laws.base import Law
from ruindist.model.laws.inversion import InvertedLaw

__all__ = [
    "NEVER",
    "WAIT_STREAM",
    "WIDTH",
    "Amounts",
    "Arrivals",
    "Batch",
    "Doubles",
    "Events",
    "FiniteStateArrivals",
    "Floats",
    "Ints",
    "InvertedLaw",
    "JointLaw",
    "Kernel",
    "Law",
    "Longs",
    "MarkovRenewal",
    "New",
    "NewRow",
    "NonNegative",
    "Positive",
    "Program",
    "Real",
    "Transition",
    "as_doubles",
    "claim_stream",
    "doubles",
    "draw",
    "load",
    "load_plugin",
    "maximum",
    "minimum",
    "store",
    "where",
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
