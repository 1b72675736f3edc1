"""A run's report, in parts that the leader can draw while the other ranks still solve.

`report` is imported late, so that only the leader pays for matplotlib.
"""

from __future__ import annotations

from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from diffusion_uq.results import folder
from diffusion_uq.workflow.field_pictures import ensure_field_pictures
from diffusion_uq.workflow.models import Models
from diffusion_uq.workflow.surrogate import Surrogate

if TYPE_CHECKING:
    from diffusion_uq.report.drawings import FieldDrawings, OutputDrawings


class Reporter:
    def __init__(self, models: Models, directory: Path) -> None:
        self._models, self._directory = models, directory
        self.ensure_field_pictures = cache(partial(ensure_field_pictures, models, directory))
        self._field: FieldDrawings | None = None
        self._outputs: OutputDrawings | None = None

    def draw_field(self) -> None:
        from diffusion_uq.report.drawings import draw_field

        self.ensure_field_pictures()
        self._field = draw_field(self._directory, self._models.eigenvalues)

    def draw_outputs(self, surrogate: Surrogate) -> None:
        from diffusion_uq.report.drawings import draw_outputs

        names, both = self._models[0].study.outputs, (surrogate.expansion, surrogate.direct)
        self._outputs = draw_outputs(*(folder.by_output(names, joint) for joint in both))

    def finish(self) -> folder.Results:
        """Once the folder is written. What is not drawn yet is drawn from that."""
        from diffusion_uq.report.files import write_report

        results = folder.load(self._directory)
        write_report(results, self._field, self._outputs)
        return results
