"""A job, validated."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from hpcseis.errors import InputError
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.picks.velocity_options import VelocityOptions
from hpcseis.job.document import Document, Place, stray_boolean
from hpcseis.job.tables import CanvasOptions, OutputOptions, RunOptions
from hpcseis.options import Options
from hpcseis.steps import STEPS, step_class
from hpcseis.steps.base import Step

FORMAT_VERSION = 1
TABLES: dict[str, type[Options]] = {
    "input": InputOptions,
    "velocity": VelocityOptions,
    "canvas": CanvasOptions,
    "output": OutputOptions,
    "run": RunOptions,
}
T = TypeVar("T", bound=Options)


@dataclass(frozen=True)
class Job:
    document: Document
    input: InputOptions
    velocity: VelocityOptions | None
    canvas: CanvasOptions
    run: RunOptions
    steps: tuple[tuple[str, Step], ...]  # each with its `op`

    @classmethod
    def read(cls, path: Path, settings: Sequence[str] = ()) -> "Job":
        document = Document.read(path, settings)
        tables = document.tables
        _check_version(document)
        for name in tables.keys() - {*TABLES, "step", "version"}:
            raise document.fault(
                (name,), f"unknown table or key `{name}`", suggest(name, [*TABLES, "step", "version"])
            )
        steps = tables.get("step")
        if "input" not in tables:
            raise document.fault((), "the job has no [input] table", 'add [input] with files = ["shots.sgy"]')
        if not steps or not isinstance(steps, list):
            fix = 'start each with [[step]] and op = "..."; `hpcseis steps` lists them'
            raise document.fault(("step",), "the job has no list of steps", fix)

        def table(name: str, model: type[T]) -> T:
            return validated(document, (name,), model, tables.get(name, {}))

        table("output", OutputOptions)
        return cls(
            document,
            table("input", InputOptions),
            table("velocity", VelocityOptions) if "velocity" in tables else None,
            table("canvas", CanvasOptions),
            table("run", RunOptions),
            tuple(_step(document, number, given) for number, given in enumerate(steps)),
        )

    @property
    def output(self) -> Path:
        return self.document.output


def _check_version(document: Document) -> None:
    version = document.tables.get("version", FORMAT_VERSION)
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise document.fault(
            ("version",),
            f"the job has format version {version}, and this hpcseis reads up to version {FORMAT_VERSION}",
            "run it with the hpcseis that it was written for",
        )


def _step(document: Document, number: int, given: Any) -> tuple[str, Step]:
    place = ("step", number)
    op = given.get("op") if isinstance(given, dict) else None
    if not isinstance(op, str):
        raise document.fault(
            place, "this step does not say what it does", 'add op = "..."; `hpcseis steps` lists them'
        )
    if op not in STEPS:
        raise document.fault((*place, "op"), f"unknown step `{op}`", suggest(op, STEPS))
    return op, validated(document, place, step_class(op), {key: given[key] for key in given if key != "op"})


def validated(document: Document, place: Place, model: type[T], given: Any) -> T:
    try:
        options = model.model_validate(given, context={"folder": document.folder})
    except ValidationError as errors:
        # A misspelt key is also a missing one; the spelling is the news.
        error = min(errors.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise _explained(document, place, model, error) from None
    for key, value in given.items():
        if word := stray_boolean(value, getattr(options, key, value)):
            raise document.fault((*place, key), f"{word} is not a number", _help(model, key))
    return options


def _explained(document: Document, place: Place, model: type[Options], error: ErrorDetails) -> InputError:
    where, kind = error["loc"], error["type"]
    key = str(where[0]) if where else ""
    if kind == "extra_forbidden":
        cause, fix = f"unknown key `{where[-1]}`", suggest(str(where[-1]), model.model_fields)
        if len(where) > 1:
            fix = _help(model, key)
    elif kind == "missing" and len(where) == 1:
        cause, fix = f"`{key}` is missing", f"add it. {_describe(model, key)}"
    elif kind == "value_error":
        found = error["ctx"]["error"]
        cause, fix = (found.cause, found.fix) if isinstance(found, InputError) else (str(found), "")
        fix = fix or _help(model, key)
    else:
        wanted = "Input has too few values" if kind == "missing" else error["msg"]
        wanted = "Input should be a table" if kind == "model_type" else wanted.replace("Tuple", "Input")
        cause, fix = wanted.replace("Input", repr(error["input"])[:80], 1), _help(model, key)
    return document.fault((*place, *where[:1]), cause, fix)


def _describe(model: type[Options], key: str) -> str:
    return " ".join((model.model_fields[key].description or "").split())


def _help(model: type[Options], key: str) -> str:
    if key in model.model_fields:
        return f"correct `{key}`. {_describe(model, key)}"
    return "correct these settings; `hpcseis steps NAME` describes those of any step or table"


def suggest(word: str, known: Iterable[str]) -> str:
    known = list(known)
    if nearest := get_close_matches(word.lower().strip(), known, n=1, cutoff=0.55):
        return f"did you mean `{nearest[0]}`?"
    homes = [f"[{name}]" for name, model in TABLES.items() if word in model.model_fields]
    return f"move it under {homes[0]}" if homes else f"use one of: {', '.join(known)}"
