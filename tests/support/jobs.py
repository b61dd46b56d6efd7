"""Drives the installed program as a user does, with segyio for the files on both sides."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import segyio

from hpcseis.survey.traces import Traces

Field = segyio.TraceField


def command(*words):
    return [sys.executable, "-m", "hpcseis", *map(str, words)]


def hpcseis(*words, expect=0, cwd=None, timeout=500):
    """Run one command, check its exit code, and return the finished process."""
    done = subprocess.run(command(*words), capture_output=True, text=True, timeout=timeout, cwd=cwd)
    assert done.returncode == expect, f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple | np.ndarray):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, np.generic):
        value = value.item()
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)


def write_job(folder, files, steps, **tables):
    """Write `folder`/job.toml, whose results go to `folder`/out. Each keyword is a table."""
    tables["input"] = {"files": list(files), **tables.get("input", {})}
    parts = [(f"[{name}]", table) for name, table in tables.items()] + [("[[step]]", step) for step in steps]
    lines = []
    for title, table in parts:
        lines += [title, *(f"{key} = {_toml(value)}" for key, value in table.items()), ""]
    job = Path(folder) / "job.toml"
    job.parent.mkdir(parents=True, exist_ok=True)
    job.write_text("\n".join(lines), encoding="utf-8")
    return job


def run_job(folder, files, steps, ranks=1, **tables):
    """Write a job, run it, and return its output directory."""
    job = write_job(folder, files, steps, **tables)
    hpcseis("run", job, "-n", ranks)
    return job.parent / "out"


def refusal(job, *flags):
    """The one message with which a wrong job is refused."""
    message = hpcseis("run", job, *flags, expect=2).stderr
    assert message.count("error:") == 1 and "Traceback" not in message, message
    return message


def write_segy(path, traces: Traces):
    """Shot records in metres, with coordinates and elevations in centimetres."""
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 5, len(traces), traces.axis.times * 1e3
    microseconds = round(traces.axis.interval * 1e6)
    scaled = {
        Field.SourceX: "sx",
        Field.SourceY: "sy",
        Field.GroupX: "gx",
        Field.GroupY: "gy",
        Field.SourceSurfaceElevation: "source_z",
        Field.ReceiverGroupElevation: "receiver_z",
    }
    with segyio.create(path, spec) as file:
        file.bin.update(hdt=microseconds, mfeet=1)
        file.trace.raw[:] = np.ascontiguousarray(traces.samples, np.float32)
        for number, header in enumerate(traces.headers):
            file.header[number] = {
                Field.TRACE_SEQUENCE_LINE: number + 1,
                Field.FieldRecord: int(header["record"]),
                Field.TraceNumber: int(header["channel"]),
                Field.TraceIdentificationCode: 1,
                Field.offset: round(float(header["offset"])),
                Field.SourceGroupScalar: -100,
                Field.ElevationScalar: -100,
                Field.DelayRecordingTime: round(traces.axis.start * 1e3),
                Field.TRACE_SAMPLE_COUNT: traces.axis.samples,
                Field.TRACE_SAMPLE_INTERVAL: microseconds,
                **{byte: round(float(header[name]) * 100) for byte, name in scaled.items()},
            }
    return Path(path)


def read_segy(path):
    """The samples [trace, sample] of a file."""
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:]


def misfit(result, reference):
    """The rms difference as a share of the reference."""
    return float(np.linalg.norm(result - reference) / np.linalg.norm(reference))
