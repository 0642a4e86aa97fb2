"""Finish a review."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from qgis.core import (
    QgsProcessingException,
    QgsProcessingParameterRasterLayer,
    QgsProcessingUtils,
    QgsProject,
)

from ...raster import Feedback, InputError, RobustFusionError, finish_review
from ...raster.writing.staging import staged
from ..common.answers import Answers
from ..common.base import Algorithm, Job, Outcome
from ..common.fields import Field, advanced, file_output, helped, raster, tick_box
from ..common.layer_tree import is_main_thread
from ..common.mask_form import (
    MASK_STYLES,
    heading_fields,
    kinds_output,
    mask_outputs,
    read_heading,
    report_output,
    reviewed_field,
)
from ..common.styles import kinds_style
from ..common.translation import tr
from .sheet import export_sheet, make_sheet


class Finish(Algorithm):
    """From a run and its reviewed polygons to what the client gets."""

    ID = "finish"
    GROUP = "changedetection"

    def displayName(self) -> str:
        return tr("Finish a review")

    def about(self) -> str:
        return tr(
            "Makes the final map from the change polygons as you left them: false alarms are taken out, and what you "
            "drew or reshaped is taken in. The report and the map sheet say how much was checked."
        )

    def fields(self) -> Iterator[Field]:
        yield raster("ENERGY", tr("Change energy"), tr("Of the run that was reviewed."))
        yield reviewed_field(tr("The run's change polygons, with your verdicts in their field Review."), optional=False)
        yield tick_box(
            "ACCEPTED_ONLY", tr("Keep only what was accepted"), tr("Or else only false alarms are left out.")
        )
        yield from heading_fields()
        for key, label in (("BEFORE", tr("Image before")), ("AFTER", tr("Image after"))):
            field = QgsProcessingParameterRasterLayer(key, label, optional=True)
            yield from advanced([helped(field, tr("For the pictures. By default, the one that the run had."))])
        yield from mask_outputs()
        yield kinds_output()
        yield file_output(
            "AREAS", tr("Areas by kind"), tr("A table with a row for each kind."), tr("CSV files (*.csv)")
        )
        yield report_output()
        text = tr("One georeferenced A4 page. Its layout stays in the project, under Project > Layouts.")
        yield file_output("SHEET", tr("Map sheet"), text, tr("PDF files (*.pdf)"))

    def numbers(self) -> dict[str, str]:
        return {"CHANGED_AREA": tr("Changed area (square metres)"), "CHANGED_FRACTION": tr("Changed fraction")}

    def job(self, answers: Answers) -> Job:
        energy, reviewed = answers.image("ENERGY"), answers.reviewed("REVIEWED")
        before, after = (next(iter(answers.images(key)), None) for key in ("BEFORE", "AFTER"))
        paths = {key: answers.output(key.upper()) for key in ("mask", "polygons", "kinds", "areas", "report")}
        self._sheet, self._heading = answers.output("SHEET"), read_heading(answers)
        self._accepted_only = answers.flag("ACCEPTED_ONLY")
        if self._sheet and not paths["kinds"]:
            paths["kinds"] = QgsProcessingUtils.generateTempFilename("kinds.tif")
        self._kinds = paths["kinds"] or ""
        if self._sheet and not is_main_thread():
            raise InputError(tr("This QGIS cannot make a map sheet within a model. Run Finish a review by itself."))
        answers.title = self._heading.title or tr("Finished map")

        def run(feedback: Feedback) -> Outcome:
            with staged({"sheet": self._sheet}, answers.inputs) as trial:
                trial.slots.clear()  # this only checks the place, before the work starts
            settings: dict[str, Any] = {"heading": self._heading, "accepted_only": self._accepted_only, **paths}
            self._finished = finish_review(
                energy, reviewed or "", images=(before, after), feedback=feedback, **settings
            )
            numbers = {"CHANGED_AREA": self._finished.changed_area, "CHANGED_FRACTION": self._finished.changed_fraction}
            return numbers, {**MASK_STYLES, "KINDS": kinds_style}

        return run

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        """A layout can be made on the main thread only."""
        results = super().postProcessAlgorithm(context, feedback)
        if self._sheet:
            project = context.project() or QgsProject.instance()
            try:
                layout = make_sheet(project, self._finished, self._heading, self._kinds, self._accepted_only)
                export_sheet(layout, self._sheet)
            except RobustFusionError as error:
                raise QgsProcessingException(str(error)) from None
        return results
