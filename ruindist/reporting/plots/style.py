"""Colours, users' text, and a figure that needs neither pyplot nor a display."""

import contextlib
import functools
import io
import os
import textwrap
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import matplotlib.figure
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter

from ruindist.core.labels import printable
from ruindist.core.locations import local_name
from ruindist.core.output_files import drafting

# Okabe and Ito's, without the yellow, which is faint on white. Markers tell them apart in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "D", "P", "X", "p", "h")
GREY = "#555555"


def text(label: Any, width: int | None = None) -> str:
    """Escape a user's name or number against mathtext, and wrap it to `width` characters.

    Pass such labels to a legend explicitly, since it otherwise skips those that start with _.
    """
    plain = printable(label)
    return (textwrap.fill(plain, width) if width else plain).replace("$", r"\$")


def new_figure(width: float = 7.5, height: float = 4.5) -> "Figure":
    return Figure((width, height), layout="constrained")


def style_axes(ax: Axes) -> None:
    ax.grid(color="#e4e4e4", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


class Figure(matplotlib.figure.Figure):
    """A figure that displays in a notebook and can draw text in any script.

    A character is drawn with an installed font that has it, or else as its code point. In SVG the
    text stays text, for the viewer's fonts to draw.
    """

    def savefig(self, fname: Any, **keys: Any) -> None:
        """As in matplotlib, which replaces an existing file; `fname` may also be a URL or under `~`."""
        with contextlib.ExitStack() as stack:
            if isinstance(fname, str | os.PathLike) and local_name(fname) != os.fspath(fname):
                fname = stack.enter_context(drafting(fname, overwrite=True))
                # Without a format, matplotlib would add a suffix to a name that has none.
                keys["format"] = keys.get("format") or fname.suffix[1:] or "png"
            with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "ruindist"}):
                super().savefig(fname, **keys)

    def draw(self, renderer: Any) -> None:
        with self._fallback_fonts():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **keys: Any) -> Any:
        with self._fallback_fonts():
            return super().get_tightbbox(*arguments, **keys)

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()

    @contextlib.contextmanager
    def _fallback_fonts(self) -> Iterator[None]:
        is_svg = type(self.canvas).__name__ == "FigureCanvasSVG"
        with contextlib.ExitStack() as undo, warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Glyph .* missing from|.* does not support .* natively"
            )
            for each in self.findobj(Text):
                if not (words := each.get_text()).isascii():
                    fonts = [*each.get_fontfamily(), *filter(None, map(_font_with, words))]
                    each.set_fontfamily(list(dict.fromkeys(fonts)))
                    undo.callback(each.set_text, words)
                    each.set_text(words if is_svg else _drawable(words))
            for axis in (axis for ax in self.axes for axis in (ax.xaxis, ax.yaxis)):
                if isinstance(names := axis.get_major_formatter(), FixedFormatter) and not is_svg:
                    undo.callback(setattr, names, "seq", names.seq)
                    names.seq = list(map(_drawable, names.seq))
            yield


def _drawable(words: str) -> str:
    return "".join(c if c.isascii() or _font_with(c) else f"[U+{ord(c):04X}]" for c in words)


@functools.cache
def _font_with(character: str) -> str | None:
    fonts = [x for x in font_manager.fontManager.ttflist if not x.name.startswith("Last Resort")]
    fonts.sort(key=lambda x: (x.name != "DejaVu Sans", "Sans" not in x.name, x.name))
    for font in fonts:
        with contextlib.suppress(OSError, RuntimeError):  # removed since matplotlib listed it
            is_upright = font.style == "normal" and font.weight == 400
            if is_upright and font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
    return None
