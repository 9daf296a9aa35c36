"""Save a figure with the signature that lets ruindist replace it later."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from ruindist.core.locations import Location
from ruindist.core.output_files import SIGNATURE, drafting, require_suffix

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For each format, the key of its metadata that holds the signature.
_SIGNATURE_KEYS = {".png": "Software", ".svg": "Creator", ".pdf": "Creator"}


@contextlib.contextmanager
def drafting_figure(
    location: Location, overwrite: bool, dpi: int = 150
) -> Iterator[Callable[["Figure"], None]]:
    """Give a function that saves a figure. An unusable name is refused on entry, before any drawing."""
    metadata = {_SIGNATURE_KEYS[require_suffix(location, _SIGNATURE_KEYS)]: SIGNATURE}
    with drafting(location, overwrite, is_signed=True) as draft:
        yield lambda figure: figure.savefig(draft, dpi=dpi, metadata=metadata)
