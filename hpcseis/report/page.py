"""The report as one HTML file that needs nothing else."""

import struct
from base64 import b64encode
from collections.abc import Sequence
from importlib import resources

import jinja2

from hpcseis.report.content import Section


def render(
    title: str,
    sections: Sequence[Section],
    *,
    facts: Sequence[tuple[str, str]] = (),
    job_text: str = "",
    times: Sequence[tuple[str, float]] = (),
    opening: Section | None = None,
) -> str:
    """The page: `facts` about the run, every warning, the `opening`, the sections, the times and the job.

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
    template = resources.files(__package__).joinpath("page.html.j2").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        title=title,
        facts=facts,
        sections=[opening, *sections] if opening else sections,
        job_text=job_text,
        times=times,
        total=sum(seconds for _, seconds in times),
    )
    # A file name that is not valid UTF-8 arrives with lone surrogates, which could not be written.
    return page.encode("utf-8", "replace").decode()


def _duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest:02d} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02d} min"
