"""Runs one algorithm at a time in the background."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..algorithms.common.translation import tr

Results = Mapping[str, Any]


class _Feedback(QgsProcessingFeedback):
    """It also holds what a task uses and does not own."""

    def __init__(self, context: QgsProcessingContext, parameters: Mapping[str, Any]) -> None:
        super().__init__()
        self.errors: list[str] = []
        self._held = context, parameters

    def live_with(self, task: QObject) -> None:
        """Stay until Qt deletes the task, even if the panel or the whole plugin goes first."""
        self.setParent(task)
        sip.transferto(self, None)

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.errors.append(error)


class Runner(QObject):
    """Its signals arrive on the main thread."""

    changed = pyqtSignal()
    progressed = pyqtSignal(float)
    failed = pyqtSignal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._feedback: _Feedback | None = None
        self._then: Callable[[Results], None] | None = None

    @property
    def is_busy(self) -> bool:
        """Whether a task has yet to end."""
        return self._then is not None

    def start(self, algorithm_id: str, parameters: Mapping[str, Any], then: Callable[[Results], None]) -> None:
        """`then` gets the results, unless it fails or is cancelled."""
        algorithm = QgsApplication.processingRegistry().algorithmById(algorithm_id)
        context = QgsProcessingContext()
        context.setProject(QgsProject.instance())
        is_valid, reason = algorithm.checkParameterValues(dict(parameters), context)
        if not is_valid:
            self.failed.emit(reason)
            return
        feedback = _Feedback(context, parameters)
        task = QgsProcessingAlgRunnerTask(algorithm, dict(parameters), context, feedback)
        feedback.live_with(task)
        self._feedback, self._then = feedback, then
        task.executed.connect(self._end)
        task.progressChanged.connect(self.progressed)
        QgsApplication.taskManager().addTask(task)
        self.changed.emit()

    def cancel(self) -> None:
        """Nothing is replaced then."""
        if self._feedback is not None:
            self._feedback.cancel()

    def _end(self, succeeded: bool, results: Results) -> None:
        feedback, then, self._feedback, self._then = self._feedback, self._then, None, None
        if feedback is not None and then and not feedback.isCanceled():
            if succeeded:
                then(results)
            else:
                self.failed.emit(next(iter(feedback.errors), tr("The algorithm has failed.")))
        self.changed.emit()
