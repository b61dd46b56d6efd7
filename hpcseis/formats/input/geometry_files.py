"""The geometry that a job keeps beside its traces: SPS files, station tables or SEG-P1."""

import re
from pathlib import Path

from hpcseis.errors import InputError
from hpcseis.execution.communicator import Communicator, together
from hpcseis.formats.disk.text import start_of_text
from hpcseis.formats.input.coordinates import Coordinates
from hpcseis.formats.input.files import Files
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.input.reading import Reading, Tables
from hpcseis.formats.input.sps import SUFFIX, read_sps
from hpcseis.formats.recorders.layout import RecorderLayout
from hpcseis.formats.stations.census import Census
from hpcseis.formats.stations.points import Points
from hpcseis.formats.stations.segp1 import is_segp1
from hpcseis.formats.stations.survey import assemble
from hpcseis.formats.stations.table import read_points

# A header record of SPS, or a point in its columns, or any record with its dozen fields delimited.
_SPS_RECORD = re.compile(
    r'(?im)^ *"?(?:H\d\d|[SRX][^,;\t\n]{25}[^;\t\n]{21}[ \d.,-]{15}|[SRX]"? *(?:[,;\t][^,;\t\n]*){12})'
)


def key_for(path: Path) -> str:
    """The key of [input] under which a file belongs, by its content: "files", "sps" or "stations"."""
    if (text := start_of_text(path)) is None:
        return "files"
    if SUFFIX.search(path.name) or (_SPS_RECORD.search(text) and not is_segp1(text)):
        return "sps"
    return "stations" if re.search(r'\d[ \t,;|"]+[-+.]?\d', text) else "files"


def read_tables(files: Files, options: InputOptions, ranks: Communicator) -> Tables | None:
    """Rank 0 reads the files for all. Tables that are listed as SPS files are read as what they are."""

    def read() -> list[Points]:
        listed, sps = options.station_files(), options.sps_paths()
        if sps and all(key_for(path) == "stations" for path in sps):
            listed, sps = listed + [(path, None) for path in sps], []
        if listed and sps:
            raise InputError(
                "both SPS files and station tables are given", "keep input.sps or input.stations", file=sps[0]
            )
        return [
            points for path, names in listed for points in read_points(path, names, options.coordinate_scale)
        ]

    if not options.sps and not options.stations:
        return None
    if tables := ranks.broadcast(together(ranks, lambda: read() if ranks.rank == 0 else [])):
        reading = Reading(options, None, Coordinates())
        return assemble(tables, Census.of(files, reading, ranks), reading, files.units)
    words = together(ranks, lambda: next(files.chunks(0, min(files.traces, 512)))[2])
    numbered = bool(words["receiver_point"].any() and words["shot_point"].any())
    nodes = any(isinstance(layout, RecorderLayout) and layout.node_channels for layout in files.layouts)
    return read_sps(options, ranks, numbered=numbered, related=not nodes)
