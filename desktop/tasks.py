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
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..algorithms.common.translation import tr

Results = Mapping[str, Any]


class _Feedback(QgsProcessingFeedback):
    def __init__(self) -> None:
        super().__init__()
        self.errors: list[str] = []

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.errors.append(error)


class Runner(QObject):
    """Its signals arrive on the main thread."""

    changed = pyqtSignal()
    progressed = pyqtSignal(float)
    failed = pyqtSignal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        # A task uses these until it has ended, and does not own them.
        self._held: tuple[Any, _Feedback, Any, Any] | None = None
        self._then: Callable[[Results], None] | None = None

    @property
    def is_busy(self) -> bool:
        """Whether a task has yet to end."""
        return self._then is not None

    def start(self, algorithm_id: str, parameters: Mapping[str, Any], then: Callable[[Results], None]) -> None:
        """`then` gets the results, unless it fails or is cancelled."""
        algorithm = QgsApplication.processingRegistry().algorithmById(algorithm_id)
        context, feedback = QgsProcessingContext(), _Feedback()
        context.setProject(QgsProject.instance())
        is_valid, reason = algorithm.checkParameterValues(dict(parameters), context)
        if not is_valid:
            self.failed.emit(reason)
            return
        task = QgsProcessingAlgRunnerTask(algorithm, dict(parameters), context, feedback)
        self._held, self._then = (task, feedback, context, parameters), then
        task.executed.connect(self._end)
        task.progressChanged.connect(self.progressed)
        QgsApplication.taskManager().addTask(task)
        self.changed.emit()

    def cancel(self) -> None:
        """Nothing is replaced then."""
        if self._held and self.is_busy:
            self._held[1].cancel()

    def _end(self, succeeded: bool, results: Results) -> None:
        then, self._then = self._then, None
        if self._held and then and not self._held[1].isCanceled():
            if succeeded:
                then(results)
            else:
                self.failed.emit(next(iter(self._held[1].errors), tr("The algorithm has failed.")))
        self.changed.emit()
