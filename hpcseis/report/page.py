"""The report as one HTML file that needs nothing else."""

import hashlib
import math
import struct
from base64 import b64encode
from collections.abc import Sequence
from importlib import resources

import jinja2

from hpcseis.report.content import Section, StepGain
from hpcseis.report.explorer import Explorer

_FAINTEST = 0.002  # a lower coherence cannot be told from none
_SURE = 3.0  # standard errors. Between two steps that both stack less, no gain is given.


def render(
    title: str,
    sections: Sequence[Section],
    *,
    facts: Sequence[tuple[str, str]] = (),
    job_text: str = "",
    times: Sequence[tuple[str, float]] = (),
    opening: Section | None = None,
    gains: Sequence[StepGain] = (),
    explorer: Explorer | None = None,
) -> str:
    """The page: `facts` about the run, the `opening`, every warning, the `gains`, and then the rest.

    `times` names each part of the run with its seconds.
    """
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        base64=lambda png: b64encode(png).decode(),
        pixels=lambda png: struct.unpack_from(">II", png, 16),
        duration=_duration,
    )
    template, script = (
        resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
        for name in ("page.html.j2", "explorer.js")
    )
    page = environment.from_string(template).render(
        title=title,
        facts=facts,
        opening=opening,
        sections=[opening, *sections] if opening else sections,
        gains=_gain_rows(gains),
        explorer=explorer,
        script=script,
        script_digest=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        job_text=job_text,
        times=times,
        total=sum(seconds for _, seconds in times),
    )
    # A file name that is not valid UTF-8 arrives with lone surrogates, which could not be written.
    return page.encode("utf-8", "replace").decode()


def _gain_rows(gains: Sequence[StepGain]) -> list[dict[str, object]]:
    """Each step with its coherence, the length of its bar, and the change in signal-to-noise ratio."""
    best = max((gain.coherence for gain in gains if gain.coherence > 0), default=1.0)
    rows: list[dict[str, object]] = []
    last, was_faint = None, False
    for gain in gains:
        if math.isnan(gain.coherence):
            rows.append({"step": gain.step, "measured": False})
            continue
        share = min(max(gain.coherence, _FAINTEST), 1 - _FAINTEST)
        decibels = 10 * math.log10(share / (1 - share))
        change = None if last is None else round(decibels - last, 1) + 0.0
        faint = gain.coherence < _SURE * gain.error
        unsure, was_faint = faint and was_faint, faint
        bar, last = 100 * max(gain.coherence, 0) / best, decibels
        rows.append({**vars(gain), "measured": True, "bar": bar, "change": change, "unsure": unsure})
    return rows


def _duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest:02d} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02d} min"
