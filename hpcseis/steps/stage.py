"""All that a running step may ask of the engine."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hpcseis.execution.executor import Key, MakeTile
from hpcseis.execution.image import ImageShape, Summation
from hpcseis.execution.sums import Sums
from hpcseis.formats.disk import atomic, shared
from hpcseis.formats.disk.output_register import OutputRegister
from hpcseis.formats.segy import vibroseis
from hpcseis.formats.segy.segy_out import Ties
from hpcseis.methods.spectrum import Band
from hpcseis.parallel.export import Layout, Pieces, export, write_together
from hpcseis.parallel.imaging.export import export_image
from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.parallel.imaging.summing import sum_image
from hpcseis.parallel.pacer import Pacer
from hpcseis.parallel.regroup import regroup
from hpcseis.parallel.stopwatch import spent
from hpcseis.parallel.trace_store import TraceSource, TraceStore
from hpcseis.parallel.workspace import Report, Workspace
from hpcseis.rounding import ceil_div
from hpcseis.steps.setup import Setup


class Stage(Workspace):
    """A step's `Executor`: its workspace, with the job around it. Every method is collective."""

    def __init__(
        self,
        setup: Setup,
        directory: Path,
        pacer: Pacer,
        power: np.ndarray | None = None,
        history: Sequence[str] = (),
        report: Report = lambda done, safe, last: None,
        log: Callable[[str], None] = lambda line: None,
    ) -> None:
        super().__init__(pacer.world, directory, setup.budget, pacer, report, log)
        self.setup = setup
        self.power = power  # the summed spectrum of the step's input
        self.history = history  # the steps so far, for the text header of an image

    @property
    def band(self) -> Band:
        """Where the signal of the input traces lies."""
        assert self.power is not None
        return Band.from_power(self.power, self.setup.axis.interval)

    def regroup(self, name: str, source: TraceSource, key: Key, share: float = 0.0) -> TraceStore:
        """The key `headers["gather"]` leads back to source gathers."""
        return regroup(self, name, source, key, share)

    def sum_image(
        self, name: str, source: TraceSource, summation: Summation, share: float = 0.0
    ) -> ImageStore:
        """Sum all live traces into an image, split over the ranks as the job asks."""
        on_canvas = summation.shape.canvas == self.setup.grid  # a step's inner sums are no news
        return sum_image(self, name, source, summation, self.setup.split, share, announce=on_canvas)

    def begun(self, name: str) -> bool:
        return self.world.on_leader(lambda: any(self.directory.glob(f"{name}.image*.h5"))) or bool(
            self.load(f"{name}.summed")
        )

    def map_image(
        self, name: str, shape: ImageShape, make: MakeTile, share: float = 0.0
    ) -> tuple[ImageStore, Sums]:
        """A new image whose tiles are `make(bins, sums)`, as [bin, sample] or [bin, layer, sample]."""
        image = self.image(name, shape)

        def fill(tile: int, sums: Sums) -> None:
            image.write_tile(tile, make(shape.tiling.bins(tile), sums))

        return image, self.sweep(name, np.diff(shape.tiling.starts), fill, [image], share)

    def export_image(
        self,
        name: str,
        image: ImageStore,
        offsets: np.ndarray | None = None,
        azimuths: np.ndarray | None = None,
        datum: float | None = None,
    ) -> None:
        """Write an image, or with `offsets` its gathers. `datum` is one that this step itself applied."""
        setup = self.setup
        datum = setup.datum if datum is None else datum
        ties = Ties.of(image.canvas, datum, setup.geometry.sample, setup.dataset.shot_points)
        with self._output(name) as path:
            export_image(self, path, image, setup.geometry.units, self.history, offsets, azimuths, ties)

    def export_traces(self, name: str, traces: TraceStore, share: float = 0.0) -> None:
        """Write traces to the output directory, with the order and the headers of the input."""
        dataset = self.setup.dataset
        axis = None if traces.axis == dataset.axis else traces.axis
        record_bytes = 240 + 4 * axis.samples if axis else dataset.record_bytes
        step = self.budget.rows(record_bytes)

        def encode(unit: int) -> tuple[np.ndarray, np.ndarray]:
            some = traces.read(unit * step, min((unit + 1) * step, len(traces)))
            records = dataset.encode(some.headers, some.samples, axis)
            if self.setup.wavelet:
                vibroseis.mark_traces(records)
            return some.headers["index"], records

        size, head = len(traces) * record_bytes, dataset.file_header(axis)
        head = vibroseis.marked_header(head) if self.setup.wavelet else head
        with self._output(name) as path:
            export(self, path, head, size, ceil_div(len(traces), step), encode, share)

    def export_pieces(
        self,
        name: str,
        lay_out: Callable[[Path], Layout],
        units: int,
        pieces: Callable[[int, Layout], Pieces],
    ) -> None:
        """Write any large file to the output directory; see `write_together`."""
        with self._output(name) as path:
            write_together(self, path, lay_out, units, pieces)

    def export_file(self, name: str, write: Callable[[Path], object]) -> None:
        """Let rank 0 `write` a small file, which appears in the output directory only once it is whole."""

        def publish() -> None:
            shared.make_folder(path.parent)
            with tempfile.TemporaryDirectory() as own:  # an original, against which the copy is proved
                write(Path(own) / path.name)
                atomic.copy(Path(own) / path.name, path)

        with self._output(name) as path, spent("writing"):
            self.world.on_leader(publish)

    @contextmanager
    def _output(self, name: str) -> Iterator[Path]:
        output = self.setup.output
        path = output / name
        if moved := self.world.on_leader(lambda: OutputRegister(output).make_room(name)):
            self.log(f"warning: {name} was not as a run had left it, so it is kept as {moved.name}")
        yield path
        self.world.on_leader(lambda: OutputRegister(output).add(name, self.directory.name))
        self.log(f"wrote {path}")
