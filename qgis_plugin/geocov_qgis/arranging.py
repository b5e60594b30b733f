"""Makes QGIS's own dialog easier to read. It moves and relabels QGIS's widgets, which keep their values."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtCore import QEvent, QObject, Qt
from qgis.PyQt.QtWidgets import (
    QAbstractSpinBox,
    QCheckBox,
    QComboBox,
    QGroupBox,
    QLineEdit,
    QListView,
    QToolButton,
    QVBoxLayout,
)

from .choices import choice_label
from .topics import by_topic


def arrange(dialog: Any, algorithm: Any) -> None:
    panel = dialog.mainWidget()
    _group_by_topic(panel.wrappers, algorithm)
    for definition in algorithm.parameterDefinitions():
        widget = panel.wrappers[definition.name()].wrappedWidget()
        if definition.type() == "enum" and isinstance(widget, QComboBox):
            for row in range(widget.count()):
                if widget.itemText(row) in definition.options():
                    widget.setItemText(row, choice_label(definition.name(), widget.itemText(row)))
        elif definition.type() == "enum":
            for button in widget.findChildren(QToolButton):
                button.clicked.connect(partial(_relabel_ticks, dialog, definition.name(), definition.options()))
        elif definition.isDestination():
            _load_when_typed(widget)
    guard = _WheelGuard(panel)
    for box in (*panel.findChildren(QComboBox), *panel.findChildren(QAbstractSpinBox)):
        box.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        box.installEventFilter(guard)


def _relabel_ticks(dialog: Any, parameter: str, choices: list[str], *_: Any) -> None:
    """QGIS makes the list of a box that takes several choices when its button is pressed.

    3.22 lists the ticked choices by name, and then every choice by its position, with no text.
    """
    if not (lists := dialog.findChildren(QListView, "mSelectionList")):
        return
    model, value = lists[-1].model(), Qt.ItemDataRole.UserRole
    items, seen = [model.item(row) for row in range(model.rowCount())], set()
    for item in items:
        choice = choices[item.data(value)] if isinstance(item.data(value), int) else item.data(value)
        if choice in seen:
            model.removeRow(item.row())
        else:
            seen.add(choice)
            item.setData(choice, value)
            item.setText(choice_label(parameter, choice))


def _group_by_topic(boxes: dict[str, Any], algorithm: Any) -> None:
    """A closed group for each topic, in place of QGIS's one list of advanced parameters."""
    if not (topics := by_topic(algorithm)):
        return
    page = boxes["INPUT"].wrappedWidget().parentWidget()
    replaced = [one for one in page.children() if isinstance(one, QGroupBox)]
    for title, definitions in topics.items():
        group = QgsCollapsibleGroupBoxBasic(title)
        column = QVBoxLayout(group)
        for box in (boxes[definition.name()] for definition in definitions):
            for widget in (box.wrappedLabel(), box.wrappedWidget()):
                if widget is not None:
                    column.addWidget(widget)
            box.widgetValueHasChanged.connect(partial(_open_if_changed, group, box.parameterValue()))
        # The last item is a spacer.
        page.layout().insertWidget(page.layout().count() - 1, group)
        group.setScrollOnExpand(False)
        group.setCollapsed(True)
    for group in replaced:
        group.hide()


def _open_if_changed(group: Any, first: Any, box: Any) -> None:
    """What a recipe or the history has set must not stay out of sight."""
    now, blank = box.parameterValue(), ("None", "NULL", "", "[]")
    if group.isCollapsed() and now != first and not (str(now) in blank and str(first) in blank):
        group.setCollapsed(False)


def _load_when_typed(output: Any) -> None:
    """QGIS enables "Open output file" of a skipped output when a file is picked, but not when its path is typed."""
    path, load = output.findChild(QLineEdit), output.findChild(QCheckBox)

    def typed(text: str) -> None:
        if text and not load.isEnabled():
            load.setEnabled(True)
            load.setChecked(True)

    if path is not None and load is not None:
        path.textEdited.connect(typed)


class _WheelGuard(QObject):
    """The wheel scrolls the page, and changes only a box that was clicked."""

    def eventFilter(self, box: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not box.hasFocus():
            event.ignore()
            return True
        return False
