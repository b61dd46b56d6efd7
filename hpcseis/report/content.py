"""What a step contributes to the report. Plain values, kept with its checkpoint."""

import json
from base64 import b64decode, b64encode
from dataclasses import asdict, dataclass, field


@dataclass(frozen=True)
class Figure:
    """A picture. The caption says how to read it."""

    title: str
    caption: str
    png: bytes = field(repr=False)


@dataclass(frozen=True)
class StepGain:
    """How well the traces stack after one step. Both figures are NaN where they were not measured."""

    step: str
    coherence: float
    frequency: float  # the stack's dominant one, in Hz
    error: float = 0.0  # the standard error of the coherence


@dataclass
class Section:
    """One part of the report. All its text is shown as it stands, never as markup."""

    title: str
    facts: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=lambda png: b64encode(png).decode())

    @classmethod
    def from_json(cls, text: str | bytes) -> "Section":
        stored = json.loads(text)
        return cls(
            stored["title"],
            [(name, value) for name, value in stored["facts"]],
            stored["warnings"],
            [Figure(item["title"], item["caption"], b64decode(item["png"])) for item in stored["figures"]],
        )
