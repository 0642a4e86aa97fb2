"""Finish a review."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from qgis.core import (
    QgsProcessingException,
    QgsProcessingUtils,
    QgsProject,
)

from ...raster import Feedback, Image, InputError, RobustFusionError, finish_review
from ...raster.reports.local_copies import copy_raster, write_picture
from ...raster.reports.not_analysed import write_not_analysed
from ...raster.writing.staging import staged
from ..common.answers import Answers
from ..common.base import Algorithm, Job, Outcome
from ..common.fields import Field, advanced, file_output, points, raster, tick_box
from ..common.layer_tree import is_main_thread
from ..common.mask_form import (
    MASK_STYLES,
    heading_fields,
    image_fields,
    kinds_output,
    mask_outputs,
    read_heading,
    read_images,
    report_output,
    reviewed_field,
)
from ..common.styles import kinds_style
from ..common.translation import tr
from ..project.record import has_secret
from .sheet import SheetFiles, export_sheet, make_sheet

#: Each is called with the outputs of a finished review by their keys, once all are written.
handed_over: list[Callable[[Mapping[str, str]], None]] = []


class Finish(Algorithm):
    """From a run and its reviewed polygons to what the client gets."""

    ID = "finish"
    GROUP = "changedetection"

    def displayName(self) -> str:
        return tr("Finish a review")

    def about(self) -> str:
        return tr(
            "Makes the final map from the change polygons as you left them: false alarms are taken out, and what you "
            "drew or reshaped is taken in. The report and the map sheet say how much was checked, and what was not "
            "analysed."
        )

    def fields(self) -> Iterator[Field]:
        yield raster("ENERGY", tr("Change energy"), tr("Of the run that was reviewed."))
        yield reviewed_field(tr("The run's change polygons, with your verdicts in their field Review."), optional=False)
        yield tick_box(
            "ACCEPTED_ONLY", tr("Keep only what was accepted"), tr("Or else only false alarms are left out.")
        )
        text = tr("With its answers, from this very map. The estimated area then stands beside the mapped one.")
        yield points("SAMPLE", tr("Sample"), text)
        yield from heading_fields()
        yield from advanced(image_fields())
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
        before, after = read_images(answers)
        paths = {key: answers.output(key.upper()) for key in ("mask", "polygons", "kinds", "areas", "report")}
        self._sheet, self._heading = answers.output("SHEET"), read_heading(answers)
        self._accepted_only, sample = answers.flag("ACCEPTED_ONLY"), answers.reviewed("SAMPLE")
        if self._sheet and not paths["kinds"]:
            paths["kinds"] = QgsProcessingUtils.generateTempFilename("kinds.tif")
        if self._sheet and not is_main_thread():
            raise InputError(tr("This QGIS cannot make a map sheet within a model. Run Finish a review by itself."))
        answers.title = self._heading.title or tr("Finished map")
        answers.energy, answers.is_final = energy, True

        def run(feedback: Feedback) -> Outcome:
            with staged({"sheet": self._sheet}, answers.inputs) as trial:
                trial.slots.clear()  # this only checks the place, before the work starts
            settings: dict[str, Any] = {"heading": self._heading, "accepted_only": self._accepted_only, **paths}
            self._finished = finish_review(
                energy, reviewed or "", images=(before, after), sample=sample, feedback=feedback, **settings
            )
            if self._sheet:
                self._files = self._sheet_files(energy, (before, after), paths["kinds"] or "", feedback)
            numbers = {"CHANGED_AREA": self._finished.changed_area, "CHANGED_FRACTION": self._finished.changed_fraction}
            return numbers, {**MASK_STYLES, "KINDS": partial(kinds_style, legend=self._finished.legend)}

        return run

    def _sheet_files(
        self, energy: Image, given: tuple[Image | None, ...], kinds: str, feedback: Feedback
    ) -> SheetFiles:
        """The sheet's layers stay in the project, so a picture stands in for an image whose address has a secret.

        The map is a copy: Processing would take a hidden layer of the output's own file for the loaded output.
        """
        copy, hatching = map(QgsProcessingUtils.generateTempFilename, ("sheet.tif", "not_analysed.gpkg"))
        copy_raster(kinds, copy)
        pictures = []
        for image, facts in zip(given, self._finished.images):
            pictures.append(QgsProcessingUtils.generateTempFilename("picture.tif") if has_secret(facts.path) else "")
            if pictures[-1]:
                write_picture(image or facts.path, energy, pictures[-1], feedback)
        return SheetFiles(copy, hatching if write_not_analysed(energy, hatching) else "", pictures)

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        """A layout can be made on the main thread only."""
        results = super().postProcessAlgorithm(context, feedback)
        if self._sheet:
            project = context.project() or QgsProject.instance()
            try:
                layout = make_sheet(project, self._finished, self._heading, self._files, self._accepted_only)
                export_sheet(layout, self._sheet)
            except RobustFusionError as error:
                raise QgsProcessingException(str(error)) from None
        for listener in handed_over if is_main_thread() else ():
            listener(self._answers.outputs)
        return results
