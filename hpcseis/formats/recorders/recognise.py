"""Tell the formats apart by their content, and settle what the recorder files of a survey share."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hpcseis.errors import InputError
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.recorders.headers import VERTICAL
from hpcseis.formats.recorders.layout import RecorderLayout
from hpcseis.formats.recorders.seg2 import Seg2Layout, is_seg2, probe_seg2
from hpcseis.formats.recorders.seg2_survey import numbered, with_true_delays
from hpcseis.formats.recorders.segd import SegdLayout, is_segd, probe_segd
from hpcseis.formats.segy.layout import Layout, opened
from hpcseis.formats.segy.probe import probe


def probe_any(path: Path, options: InputOptions) -> Layout:
    """The layout of a SEG-2, SEG-D, SEG-Y or SU file."""
    with opened(path) as file:
        start = os.pread(file, 160, 0)
        try:
            if is_seg2(start):
                return probe_seg2(path, file, options)
            if is_segd(start):
                return probe_segd(path, file, options)
        except InputError:
            with suppress(InputError):  # SU starts with a trace number, which may look like any mark
                if (layout := probe(path, options)).traces > 1:
                    return layout
            raise
    return probe(path, options)


def settled(layouts: list[Layout], options: InputOptions) -> list[Layout]:
    """The same files, with what none of them can decide alone."""
    seg2 = [layout for layout in layouts if isinstance(layout, Seg2Layout)]
    changed: dict[Path, Layout] = {layout.path: layout for layout in with_true_delays(numbered(seg2))}
    channels = 0  # nodes have no channel numbers, so they are counted through the files
    for layout in layouts:
        if isinstance(layout, SegdLayout) and layout.node_channels:
            changed[layout.path] = replace(layout, channels_before=channels)
            channels += layout.node_channels
    layouts = [changed.get(layout.path, layout) for layout in layouts]
    if options.component == VERTICAL or any(isinstance(f, RecorderLayout) and f.horizontal for f in layouts):
        return [replace(f, by_component=True) if isinstance(f, RecorderLayout) else f for f in layouts]
    return layouts
