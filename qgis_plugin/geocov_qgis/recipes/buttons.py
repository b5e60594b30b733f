"""The two buttons of every dialog that save its settings as a recipe, and fill it from one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsProcessingContext, QgsProcessingException, QgsProject, QgsSettings
from qgis.PyQt.QtWidgets import QDialogButtonBox, QFileDialog

from ..core.support.audience import worded
from ..parameters import RECIPE_FILES
from ..requirements import load_requirements

_LAST_FOLDER = "geocov/recipe_folder"


def add_recipe_buttons(dialog: Any) -> None:
    buttons = {"Open Recipe…": (_open, "Fill the boxes from a recipe. It may be for another of geocov's tools.")}
    if dialog.algorithm().parameterDefinition("SAVE_RECIPE") is not None:
        buttons["Save Recipe…"] = (_save, "Keep these settings in a file, which the command line runs too.")
    # A box of buttons shows all of them again when one is added.
    hidden = [button for button in dialog.buttonBox().buttons() if button.isHidden()]
    for title, (work, tooltip) in buttons.items():
        button = dialog.buttonBox().addButton(title, QDialogButtonBox.ButtonRole.ResetRole)
        button.setToolTip(tooltip)
        button.setAutoDefault(False)
        button.clicked.connect(partial(_attempt, work, dialog))
    for button in hidden:
        button.hide()


def _attempt(work: Callable[[Any], Any], dialog: Any, *_: Any) -> None:
    """`work` returns the dialog that is to show its notes."""
    try:
        if problem := load_requirements():
            raise QgsProcessingException(problem)
        from ..core.support.feedback import collecting

        with dialog.algorithm().in_sentences(), collecting(forward=False) as notes:
            shown = work(dialog)
            if notes:
                shown.messageBar().pushMessage(" ".join(map(worded, notes)), Qgis.MessageLevel.Info, 0)
    except QgsProcessingException as error:
        dialog.messageBar().pushMessage(str(error), Qgis.MessageLevel.Warning, 0)


def _save(dialog: Any) -> Any:
    from ..core.support.feedback import note
    from .saving import recipe_text, write_recipe

    algorithm, context = dialog.algorithm(), QgsProcessingContext()
    context.setProject(QgsProject.instance())
    parameters = {name: box.parameterValue() for name, box in dialog.mainWidget().wrappers.items()}
    for definition in algorithm.parameterDefinitions():
        if not definition.checkValueIsAcceptable(parameters[definition.name()], context):
            raise QgsProcessingException(f"Fill in “{definition.description()}” first.")
    if path := _chosen(QFileDialog.getSaveFileName, dialog, "Save Recipe"):
        path = path if Path(path).suffix else f"{path}.toml"
        write_recipe(recipe_text(algorithm, parameters, context, path), path)
        note(f"Saved {Path(path).name}.")
    return dialog


def _open(dialog: Any) -> Any:
    import processing

    from .opening import open_recipe

    box = dialog.mainWidget().wrappers.get("RECIPE")
    if not (path := (box and box.parameterValue()) or _chosen(QFileDialog.getOpenFileName, dialog, "Open Recipe")):
        return dialog
    algorithm, parameters = open_recipe(path)
    parameters["COVARIATES"] = [_in_project(layer) for layer in parameters.get("COVARIATES", ())]
    # A fresh dialog holds nothing of the settings before.
    fresh = processing.createAlgorithmDialog(algorithm.id(), parameters)
    fresh.setGeometry(dialog.geometry())
    fresh.show()
    dialog.close()
    return fresh


def _in_project(layer: Any) -> str:
    """The id of such a layer. A dialog can hold one that has a name of its own only if the project does."""
    project = QgsProject.instance()
    same = [one for one in project.mapLayersByName(layer.name()) if one.source() == layer.source()]
    return (same[0] if same else project.addMapLayer(layer)).id()


def _chosen(ask: Callable[..., tuple[str, str]], dialog: Any, title: str) -> str:
    path = ask(dialog, title, QgsSettings().value(_LAST_FOLDER, QgsProject.instance().homePath()), RECIPE_FILES)[0]
    if path:
        QgsSettings().setValue(_LAST_FOLDER, str(Path(path).parent))
    return path
