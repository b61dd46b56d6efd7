"""`write`"""

from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.report.content import Section
from hpcseis.steps.base import OutputName, Result, SurveyStep
from hpcseis.steps.stage import Stage


class Write(SurveyStep):
    """Write the traces as they stand to SEG-Y, or after `stack` or `migrate` the image.

    Traces keep the input's order and every header byte, except that the geometry is the one that was used.
    Samples are big-endian IEEE floats.
    """

    on_images = True
    changes_data = False

    file: OutputName
    """The SEG-Y file, relative to the output directory."""

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        stage.export_traces(self.file, traces, share=1.0)
        return self._result(len(traces))

    def run_on_image(self, stage: Stage, image: ImageStore) -> Result:
        stage.export_image(self.file, image)
        return self._result(image.canvas.bins)

    def _result(self, count: int) -> Result:
        return Result(lambda: Section("", facts=[("Traces", f"{count:,}")]))
