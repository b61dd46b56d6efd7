"""Interferometry in each of its domains, on models with a known answer and on records."""

import time
from collections.abc import Iterator
from itertools import chain

import hpcseis
from benchmarks.common import Row
from benchmarks.records import Records, field_lines, field_patches, wave_equation_lines
from tests.methods.interferometry.models import MODEL, Earth, line, patch

DOMAINS = ("traces", "radial", "tau-p")


def on_models() -> Iterator[Row]:
    for name, earth in (("2D", Earth(line(), relief=0.02)), ("3D", Earth(patch(), relief=0.02))):
        traces = earth.record(earth.statics(0.005) + earth.raypath_delays(0.008), noise=0.3)
        yield Row(f"{name} model, uncorrected: time error", earth.error(traces), "ms rms")
        for domain in DOMAINS:
            corrected = hpcseis.interferometry(traces, MODEL, domain=domain).traces
            yield Row(f"{name} model, {domain}: time error", earth.error(corrected), "ms rms")


def on_records(records: Records) -> Iterator[Row]:
    for domain in DOMAINS:
        began = time.process_time()
        held_out = hpcseis.interferometry(records.traces, records.model, domain=domain).held_out_semblance
        seconds, name = time.process_time() - began, f"{records.name}, {domain}"
        yield Row(f"{name}: semblance of held-out traces", held_out[-1] / held_out[0], "x the input's")
        yield Row(f"{name}: processor time", seconds, "s")


def measure() -> Iterator[Row]:
    yield from on_models()
    for records in chain(field_lines(), field_patches(), wave_equation_lines()):
        yield from on_records(records)
