"""Sample traces, spike rasters and the probe map."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator

from exp2nwb.viewer.content import Content, Envelope, Node, Trace, Units, objects, probes
from exp2nwb.viewer.report.blocks import Block, Section, clipped
from exp2nwb.viewer.report.figures import COLOURS, SECONDS, as_svg, label, new_figure

_MOST_TRACES, _MOST_CHANNELS, _MOST_PROBES, _MOST_UNITS = 12, 4, 8, 500
_READING_SECONDS = 2.0  # for all traces together
_BINS, _CLOSE_UP = 600, 600
_SYMBOLS = {"volts": "V", "amperes": "A", "meters": "m"}


def traces_section(content: Content) -> Section:
    nodes = list(objects(content, "trace"))
    seconds = _READING_SECONDS / max(1, min(len(nodes), _MOST_TRACES))
    section = Section("Traces", 1_100_000)
    return section.show_each(nodes, lambda node: _trace(node, seconds), _MOST_TRACES)


def _trace(node: Node, seconds: float) -> Block:
    trace = Trace(node)
    clock = trace.clock
    if not clock.count or not trace.channels:
        return Block(caption="It has no samples.")
    channels = np.unique(np.linspace(0, trace.channels - 1, _MOST_CHANNELS).astype(int)).tolist()
    views = [trace.envelope(channels=channels, bins=_BINS, seconds=seconds)]
    if not views[0].exact:
        first = (clock.count - _CLOSE_UP) // 2
        window = clock.time(first), clock.time(first + _CLOSE_UP - 1)
        views.append(trace.envelope(*window, channels, _CLOSE_UP))
    figure = new_figure(0.75 + (0.8 if len(channels) > 1 else 1.2) * len(channels))
    grid = figure.subplots(
        len(channels), len(views), sharex="col", squeeze=False, width_ratios=[2, 1][: len(views)]
    )
    for row, own in enumerate(grid):
        for axes, view in zip(own, views, strict=True):
            _draw(axes, view, row, trace.unit)
        name = label(trace.names[channels[row]], 14) if trace.channels > 1 else ""
        unit = "" if trace.unit in _SYMBOLS else label(trace.unit or "no unit", 18)
        own[0].set_ylabel("\n".join(filter(None, (name, unit))))
    for axes in grid[-1]:
        axes.set_xlabel("sample number" if clock.problem else SECONDS)
    if len(views) > 1:
        grid[0, 0].set_title("the whole series, least to greatest", loc="left")
        grid[0, 1].set_title(f"{_CLOSE_UP} samples from its middle", loc="left")
        grid[-1, 1].xaxis.set_major_locator(MaxNLocator(4))
    remarks = [f"{len(channels)} of {trace.channels:,} channels." * (trace.channels > 1)]
    if views[0].sampled:
        remarks.append(
            f"The overview is sampled: it rests on {views[0].coverage:.1%} of the series, spread "
            "evenly, and may lack peaks."
        )
    caption = " ".join(filter(None, (*remarks, clock.problem, clock.warning)))
    return Block(caption=clipped(caption), svg=as_svg(figure))


def _draw(axes: Any, view: Envelope, row: int, unit: str) -> None:
    if view.exact:
        marker = "." if len(view.times) < 60 else None
        style = "steps-post" if view.holds else "default"
        axes.plot(view.times, view.low[row], color=COLOURS[0], lw=0.7, marker=marker, ds=style)
    else:
        band = view.times, view.low[row], view.high[row]
        axes.fill_between(*band, color=COLOURS[0], lw=0.6, step="post" if view.holds else None)
    if not np.isfinite(view.low[row]).any():
        axes.text(0.5, 0.5, "no numbers", ha="center", transform=axes.transAxes)
    axes.margins(x=0.005)
    axes.yaxis.set_major_locator(MaxNLocator(3))
    if unit in _SYMBOLS:
        axes.yaxis.set_major_formatter(EngFormatter(_SYMBOLS[unit]))


def spikes_section(content: Content) -> Section:
    return Section("Spikes", 600_000).show_each(objects(content, "units"), _raster, 3)


def _raster(node: Node) -> Block:
    units = Units(node)
    raster = units.raster(count=_MOST_UNITS, bins=500, most=20_000)
    if not raster.spikes:
        return Block(caption=f"Its {units.count} units have no spikes.")
    shown = len(raster.ids)
    figure = new_figure(min(5.0, 1.4 + 0.12 * shown))
    axes = figure.subplots()
    caption = f"{units.spikes:,} spikes of {units.count:,} units."
    if raster.counts is not None and raster.stop > raster.start:
        width = (raster.stop - raster.start) / raster.counts.shape[1]
        rates = raster.counts / width
        shades = LinearSegmentedColormap.from_list("", [COLOURS[3] + "00", COLOURS[3]], 32)
        image = axes.imshow(
            rates,
            cmap=shades,
            vmin=0,
            vmax=np.percentile(rates[rates > 0], 95),
            extent=(raster.start, raster.stop, shown - 0.5, -0.5),
            aspect="auto",
            interpolation="none",
        )
        figure.colorbar(image, label="spikes per second", extend="max", pad=0.01)
        caption += f" They are too many to draw singly, and are counted in bins of {width:.3g} s."
    elif raster.times is not None and raster.units is not None:
        ends = raster.units - 0.4, raster.units + 0.4
        axes.vlines(raster.times, *ends, color=COLOURS[3], lw=0.5, rasterized=True)
    axes.set(xlabel=SECONDS, ylabel="unit id", ylim=(shown - 0.5, -0.5))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    names = dict(enumerate(raster.ids))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda row, _: names.get(row, "")))
    caption += f" Only the first {shown} units are drawn." * (shown < units.count)
    return Block(caption=caption, svg=as_svg(figure, dpi=140))


def probes_section(content: Content) -> Section:
    return Section("Probes", 300_000).show_each(objects(content, "electrodes"), _probe_map, 2)


def _probe_map(node: Node) -> Block:
    found = probes(node)
    if not found:
        return Block(caption="Its electrodes have no positions, so there is no map.")
    shown = found[:_MOST_PROBES]
    figure = new_figure(4.0, min(10.0, 0.8 + 2.2 * len(shown)))
    for axes, probe in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        size = 24 if len(probe.x) <= 64 else 3
        axes.scatter(probe.x, probe.y, size, COLOURS[0], "s", lw=0, rasterized=len(probe.x) > 400)
        axes.set(xlabel=f"{probe.axes[0]} (µm)", ylabel=f"{probe.axes[1]} (µm)")
        axes.set_title(f"{label(probe.name, 22)}\n{len(probe.x):,} electrodes")
        axes.margins(x=0.3)
    caption = "The two axes have different scales."
    caption += f" The first {len(shown)} of {len(found)} groups." * (len(shown) < len(found))
    return Block(caption=caption, svg=as_svg(figure, dpi=160))
