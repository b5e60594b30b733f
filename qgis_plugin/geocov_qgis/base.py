"""What the algorithms have in common: they check for their libraries, run their task and fail in sentences."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from qgis import utils
from qgis.core import (
    Qgis,
    QgsMessageLog,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
)
from qgis.PyQt.QtGui import QIcon

from .core.support.audience import addressing, worded
from .core.support.errors import GeocovError
from .help_page import page_address, paragraphs
from .parameters import Parameter
from .requirements import load_requirements, missing_requirements
from .scores import SCORES
from .wording import in_dialog_terms

ICON = str(Path(__file__).with_name("icon.svg"))


class Algorithm(QgsProcessingAlgorithm):
    key: str
    title: str
    keywords: tuple[str, ...]
    #: The parameters that its dialog opens with, in order. The others are advanced.
    first_screen: tuple[str, ...]
    #: The names of the cross-validation scores that it returns.
    scores: tuple[str, ...] = ()

    def definitions(self) -> list[Parameter]:
        raise NotImplementedError

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return self.title

    def tags(self) -> list[str]:
        return ["kriging", "interpolation", "geostatistics", *self.keywords]

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def shortHelpString(self) -> str:
        # QGIS starts a paragraph at every line break.
        return "\n".join(paragraphs(self.key))

    def helpUrl(self) -> str:
        return "" if utils.iface is None else page_address(self)

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: dict | None = None) -> None:
        definitions = {definition.name(): definition for definition in self.definitions()}
        for name in self.first_screen:
            self.addParameter(definitions.pop(name))
        for definition in definitions.values():
            definition.setFlags(definition.flags() | Parameter.Flag.FlagAdvanced)
            self.addParameter(definition)
        for name in self.scores:
            self.addOutput(QgsProcessingOutputNumber(name, SCORES[name]))

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        """None stands for QGIS's own dialog."""
        from .dialog import preselecting_dialog

        return preselecting_dialog(self)

    def canExecute(self) -> tuple[bool, str]:
        problem = missing_requirements()
        return not problem, problem

    def prepareAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> bool:
        """Runs on the main thread, the only one that may touch the project's layers."""
        if problem := load_requirements():
            raise QgsProcessingException(problem)
        with self.in_sentences():
            from .running.arguments import read_arguments

            self._arguments, self._origins = read_arguments(self, parameters, context)
            self._recipe = None
            if path := self.parameterAsFileOutput(parameters, "SAVE_RECIPE", context):
                from .recipes.saving import recipe_text

                with self.logging_notes(feedback):
                    self._recipe = recipe_text(self, parameters, context, path), path
        return True

    def processAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> dict[str, Any]:
        with self.in_sentences():
            from .recipes.saving import write_recipe
            from .running.run import run

            results = run(
                self, self._arguments, self._origins, parameters, context, feedback or QgsProcessingFeedback()
            )
            if self._recipe is not None:
                write_recipe(*self._recipe)
                results["SAVE_RECIPE"] = self._recipe[1]
            return results

    def logging_notes(self, feedback: Any) -> AbstractContextManager:
        from .core.support.feedback import listening

        return listening(on_note=lambda text: (feedback or QgsProcessingFeedback()).pushWarning(worded(text)))

    @contextmanager
    def in_sentences(self) -> Iterator[None]:
        try:
            with addressing(partial(in_dialog_terms, self)):
                yield
        except Exception as error:
            sentence = self._sentence(error)
            # QGIS never lets go of the exception, whose frames would keep the data in memory and their files open.
            traceback.clear_frames(error.__traceback__)
            # It keeps this algorithm too, and a source that is still open when QGIS exits crashes it.
            self._arguments = {}
            raise QgsProcessingException(sentence) from None

    def _sentence(self, error: Exception) -> str:
        if isinstance(error, (QgsProcessingException, GeocovError)):
            return str(error)
        if isinstance(error, MemoryError):
            return "Out of memory. Use fewer points, time steps or neighbours."
        QgsMessageLog.logMessage(traceback.format_exc(), "geocov", Qgis.MessageLevel.Critical)
        return (
            f"geocov stopped on an unexpected {type(error).__name__}: {str(error).rstrip('.')}. "
            "The geocov tab of the Log Messages panel has the details."
        )
