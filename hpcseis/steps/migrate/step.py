"""`migrate`"""

from hpcseis.parallel.trace_store import TraceStore
from hpcseis.steps.base import Result
from hpcseis.steps.migrate.conventional import Conventional
from hpcseis.steps.migrate.summation import count_fold
from hpcseis.steps.stage import Stage


class Migrate(Conventional):
    """Kirchhoff prestack time migration, in 2D or 3D, onto the canvas.

    It takes traces without NMO. A zero-phase reflection images as zero phase with its own polarity.
    """

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        summation = self.summation(stage.setup, count_fold(stage, traces), stage.band.high)
        image = self.deliver(stage, stage.sum_image("migration", traces, summation, share=0.98))
        return Result(lambda: self.section(stage.setup, summation, image), image)
