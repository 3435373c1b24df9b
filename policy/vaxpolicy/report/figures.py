"""Charts drawn in the one house style."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.dates
import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from vaxpolicy.questions.answer import Chart, Heatmap, Panel, Series
from vaxpolicy.report.text import printable

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's palette, which readers with any common colour blindness can tell apart."""
DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^v<>PX"
PERCENT = FuncFormatter(lambda value, _: f"{100 * value:.6g}%")


def _tick(value: float, _: object = None) -> str:
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if size <= abs(value) < 1e15:
            return f"{value / size:.7g} {word}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.6g}"


PLAIN = FuncFormatter(_tick)


@cache
def _fonts() -> list[str]:
    """The default face, then one for Japanese. Importing its package would restyle the user's own plots."""
    package = find_spec("matplotlib_fontja")
    files = list(Path(package.origin).parent.glob("fonts/*.ttf")) if package and package.origin else []
    for file in files:
        font_manager.fontManager.addfont(file)
    return ["DejaVu Sans", *(font_manager.FontProperties(fname=file).get_name() for file in files)]


@contextmanager
def _style() -> Iterator[None]:
    style: Any = {
        "font.family": _fonts(),
        "font.size": 10,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.axisbelow": True,
        "grid.color": "#e6e6e6",
        "legend.frameon": False,
        "legend.fontsize": 9,
        "text.parse_math": False,
        "svg.hashsalt": "vaxpolicy",
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class _Figure(Figure):
    """Shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return image(self, "png")


def draw(chart: Chart, titled: bool = True) -> Figure:
    count = len(chart.panels)
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = -(-count // columns)
    with _style():
        names = [len(own.x) for panel in chart.panels for own in panel.series if own.style == "spans"]
        height = max(4.1, 1.5 + 0.48 * min(max(names, default=0), 40))
        figure = _Figure(figsize=(6.6 if count == 1 and titled else 5.0 * columns, height * rows), layout="constrained")
        for n, panel in enumerate(chart.panels, 1):
            _draw_panel(figure.add_subplot(rows, columns, n), panel)
        if titled:
            figure.suptitle(_wrapped(chart.title, 60 * columns), fontsize=12)
    return figure


def image(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with _style():
        figure.savefig(buffer, format=kind, dpi=140, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(
        textwrap.shorten(printable(text), 3 * width) if len(text) > 3 * width else printable(text), width
    )


def _draw_panel(axes: Any, panel: Panel) -> None:
    axes.set(xlabel=_wrapped(panel.x_label, 52), ylabel=_wrapped(panel.y_label, 40), title=_wrapped(panel.title, 52))
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        if name in panel.log:
            axes.set(**{f"{name}scale": "log"})
            axis.set_minor_formatter("")
        else:
            axis.set_major_locator(MaxNLocator(5 if name == "x" else 6, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(PERCENT if name in panel.percent else PLAIN)
    if panel.heatmap:
        _draw_heatmap(axes, panel.heatmap)
        return
    axes.grid(not panel.is_map)
    if panel.is_map:
        axes.set_aspect("equal")
    bars = [series for series in panel.series if series.style == "bars"]
    handles = [_draw_series(axes, series, n, bars) for n, series in enumerate(panel.series)]
    labelled = [(h, _wrapped(s.label, 44)) for h, s in zip(handles, panel.series) if s.label and h is not None]
    for n, (label, position) in enumerate(panel.marks.items()):
        line = axes.axvline(position, color="#444444", linewidth=1, linestyle=DASHES[(3 - n) % 4])
        labelled.append((line, label))
    if labelled:
        short = max(len(label) for _, label in labelled) <= 9
        options = {"loc": "upper center", "ncols": 4 if short else 2 if max(len(t) for _, t in labelled) < 27 else 1}
        if any(series.style == "spans" for series in panel.series):
            options["ncols"] = 1  # The names take much of the width.
        # Below the axis label, where it can cover no data.
        drop = (
            0.17 + 0.06 * axes.get_xlabel().count("\n") + 0.13 * any(t.get_rotation() for t in axes.get_xticklabels())
        )
        axes.legend(*zip(*labelled), bbox_to_anchor=(0.5, -drop), markerscale=4 if panel.is_map else 1, **options)


def _draw_series(axes: Any, series: Series, index: int, bars: list[Series]) -> Any:
    index = index if series.colour is None else series.colour
    colour, y = COLOURS[index % len(COLOURS)], np.array(series.y, float)
    if not np.isfinite(y).any():
        return None
    x = series.x
    if series.style == "spans":
        axes.set_yticks(range(len(x)), [_wrapped(name, 30) for name in x], fontsize=8)
        axes.use_sticky_edges = False
        return axes.barh(range(len(x)), np.array(series.high) - series.low, 0.6, series.low, color=colour)
    if isinstance(x[0], str):
        stride = -(-len(x) // 18)
        slanted = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, x)) > 40 else {}
        axes.set_xticks(range(0, len(x), stride), [_wrapped(name, 18) for name in x[::stride]], fontsize=8, **slanted)
        x = np.arange(len(x))
    elif np.asarray(x).dtype.kind == "M":
        axes.xaxis.set_major_locator(locator := matplotlib.dates.AutoDateLocator(minticks=2, maxticks=7))
        axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    if series.style == "bars":
        width = 0.8 * (np.diff(x).min() if len(x) > 1 else 1) / len(bars)
        place = next(n for n, other in enumerate(bars) if other is series)
        return axes.bar(np.asarray(x) + (place - (len(bars) - 1) / 2) * width, y, width, color=colour)
    if series.low is not None:
        axes.fill_between(x, series.low, series.high, color=colour, alpha=0.18, linewidth=0)
    styles: dict[str, dict[str, Any]] = {
        "line": {"linestyle": DASHES[index // len(COLOURS) % 4]},
        "dashed": {"linestyle": "--"},
        "step": {"drawstyle": "steps-post"},
        "points": {"linestyle": "", "marker": "o", "markersize": 4},
        "marked": {
            "linestyle": "",
            "marker": MARKERS[index % len(MARKERS)],
            "markersize": 8,
            "markeredgecolor": "white",
        },
        "rings": {"linestyle": "", "marker": "o", "markersize": 4, "markerfacecolor": "none"},
        "dots": {"linestyle": "", "marker": "o", "markersize": 1.3, "markeredgewidth": 0, "rasterized": True},
    }
    return axes.plot(x, y, color=colour, linewidth=1.8, **styles[series.style])[0]


def _draw_heatmap(axes: Any, heatmap: Heatmap) -> None:
    values = np.array(heatmap.values, float)
    mesh = axes.imshow(values, origin="lower", aspect="auto", cmap="cividis", interpolation="nearest")
    for set_ticks, ticks, room in ((axes.set_xticks, heatmap.x, 36), (axes.set_yticks, heatmap.y, 0)):
        labels = [_wrapped(tick, 18) if isinstance(tick, str) else f"{tick:.3g}" for tick in ticks]
        stride = -(-len(ticks) // (max(2, room // (max(map(len, labels)) + 2)) if room else 18))
        set_ticks(range(0, len(ticks), stride), labels[::stride])
    axes.figure.colorbar(mesh, label=_wrapped(heatmap.label, 40), format=PERCENT if heatmap.percent else PLAIN)
    for (row, column), value in np.ndenumerate(values if values.size <= 36 else values[:0]):
        text = "-" if np.isnan(value) else f"{100 * value:.1f}" if heatmap.percent else f"{value:.3g}"
        dark = not np.isnan(value) and mesh.norm(value) < 0.55
        axes.text(column, row, text, ha="center", va="center", color="white" if dark else "black")
