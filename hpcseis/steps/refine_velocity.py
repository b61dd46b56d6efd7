"""`refine_velocity`"""

from pathlib import Path

import numpy as np
from pydantic import Field, PositiveFloat

from hpcseis.errors import InputError
from hpcseis.execution.executor import Store
from hpcseis.formats.hdf5.checkpoint_file import Values
from hpcseis.formats.picks.velocity_text import QUANTITIES, format_picks
from hpcseis.methods.velocity.refinement.driver import RefinementSettings, line_direction, refine
from hpcseis.methods.velocity.refinement.gathers import lattice
from hpcseis.methods.velocity.refinement.update import VelocityTable
from hpcseis.methods.velocity.stated import carried_numbers
from hpcseis.report.refinement import describe
from hpcseis.steps.base import OutputName, Result, SurveyStep
from hpcseis.steps.setup import Setup
from hpcseis.steps.stage import Stage
from hpcseis.survey.velocity import VelocityModel


class RefineVelocity(SurveyStep):
    """Update the velocity and its anisotropy until migrated gathers are flat, for all later steps.

    It starts from [velocity] or from the latest picks. It fits the RMS velocity, then eta, then the fast
    azimuth and the slow velocity, each where the offsets and azimuths resolve it. An update is kept only if
    traces that it did not fit get flatter. The traces stay as they are.
    """

    changes_data = False
    uses_velocity = supplies_velocity = True

    file: OutputName = "refined_velocity.txt"
    """The refined model, relative to the output directory. A later job can name it as its velocity file."""
    spacing: PositiveFloat | None = None
    """The distance between gathers. By default an eighth of the largest offset, or more on a large survey."""
    iterations: int = Field(RefinementSettings.iterations, ge=1, le=10)
    """The most updates. Each takes one migration of the gathers."""
    anisotropy: bool = True
    """Whether eta and the azimuthal terms may change."""
    max_dip: float = Field(RefinementSettings.max_dip, gt=0, le=90)
    """The steepest dip imaged in the gathers, degrees."""
    stretch_limit: float = Field(RefinementSettings.stretch_limit, ge=1.05, le=3)
    """The largest ratio of moveout time to zero-offset time. Eta needs at least 1.25."""
    datum: float | None = None
    """The elevation of time zero. Give the same as to `migrate`."""
    replacement_velocity: PositiveFloat | None = None
    """P velocity between the stations and the datum. By default the RMS velocity at time zero."""

    def check(self, setup: Setup) -> None:
        setup.geometry.require_coordinates()
        setup.require_offsets()
        setup.require_recorded_times()
        _ = setup.velocity
        lattice(setup.geometry, self.spacing)
        if self.datum is not None and setup.datum is not None:
            cause = (
                f"statics have moved the stations to {setup.datum:g} already, so `datum` would do it twice"
            )
            raise InputError(cause, "leave `datum` out here")
        if self.datum is None and self.replacement_velocity:
            raise InputError(
                "`replacement_velocity` has no effect without a datum", "give `datum`, or remove it"
            )

    def seconds(self, setup: Setup) -> float:
        return 1.0 + 40e-9 * setup.data_bytes

    def disk(self, setup: Setup) -> int:
        """Two copies of the traces, at most as finely sampled, and the gathers."""
        places = int(lattice(setup.geometry, self.spacing).prod())
        return 2 * setup.data_bytes + 4 * places * setup.axis.samples * (100 + setup.dataset.traces // 4096)

    def run(self, stage: Stage, traces: Store) -> Result:
        setup, settings = stage.setup, RefinementSettings(**self.model_dump(exclude={"file"}))
        refined = refine(stage, traces, setup.geometry, setup.velocity, stage.band, settings)
        table, numbers = refined.table, carried_numbers(refined.model)
        columns = {name: table.columns[name] for name in QUANTITIES if name in table.columns}

        def write(path: Path) -> None:
            points, title = table.points if len(table.points) > 1 else None, "Refined on migrated gathers"
            text = format_picks(points, table.times, columns, setup.geometry.units, numbers, title)
            path.write_text(text, encoding="utf-8")

        stage.export_file(self.file, write)
        before, after = refined.flatness
        stage.log(f"flatness {before:z.3f} to {after:z.3f}; updated: {', '.join(refined.kept) or 'nothing'}")
        values = {"points": table.points, "times": table.times, **columns, **numbers}
        return Result(lambda: describe(refined, setup.geometry, setup.axis), values=values)

    def supplied_velocity(self, values: Values, setup: Setup) -> VelocityModel:
        columns = {name: np.asarray(values[name]) for name in QUANTITIES if name in values}
        numbers = values.get("fast_azimuth"), values.get("vp_vs")
        table = VelocityTable(values["points"], values["times"], columns, *numbers)
        return table.model(line_direction(setup.geometry))
