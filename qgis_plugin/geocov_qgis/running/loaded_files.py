"""Replacing a file that a layer of the project has open.

Windows refuses to replace it, and elsewhere the layer would go on showing the old data.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qgis import utils
from qgis.core import QgsDataProvider, QgsMapLayerStyle, QgsProject, QgsProviderRegistry, QgsVectorLayer
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QObject, Qt, QThread, pyqtSignal, pyqtSlot

from ..core.support.errors import GeocovError
from ..core.support.files import resolved

_PATIENCE_SECONDS = 30


def file_of(layer: Any) -> str:
    """Empty for a layer that is not a file."""
    return QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path") or ""


def on_main_thread() -> bool:
    return QThread.currentThread() == QCoreApplication.instance().thread()


@contextmanager
def released(paths: Sequence[str]) -> Iterator[bool]:
    """The project's layers let go of these files for the block, and then read them afresh. Any thread may call this.

    It yields whether there are any.
    """
    existing = {resolved(path) for path in paths if os.path.isfile(path)}
    reopeners = (existing and _in_main_thread(lambda: _close_layers(existing))) or []
    try:
        yield bool(reopeners)
    finally:
        if reopeners:
            _in_main_thread(lambda: [reopen() for reopen in reopeners], optional=False)


def visit_layers(visits: Mapping[str, Callable[[Any], None]]) -> None:
    """Call each file's function, on the main thread, with every layer of the project that shows it."""
    by_file = {resolved(path): visit for path, visit in visits.items()}

    def work() -> None:
        for layer in QgsProject.instance().mapLayers().values():
            if file_of(layer) and layer.isValid() and (visit := by_file.get(resolved(file_of(layer)))):
                visit(layer)

    _in_main_thread(work, optional=False)


def _close_layers(files: set[Path]) -> list[Callable[[], None]]:
    everything = QgsProject.instance().mapLayers().values()
    layers = [layer for layer in everything if file_of(layer) and resolved(file_of(layer)) in files]
    for layer in layers:
        if isinstance(layer, QgsVectorLayer) and layer.isEditable():
            raise GeocovError(f"Cannot replace {file_of(layer)}: the layer {layer.name()} is being edited. Stop that.")
    if layers and utils.iface is not None:
        # A drawing in progress has the file open too.
        for canvas in utils.iface.mapCanvases():
            getattr(canvas, "cancelJobs", canvas.stopRendering)()
    reopeners = [_close(layer) for layer in layers]
    if layers:
        # The pool of connections to a vector file would close only when the event loop next runs.
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    return reopeners


def _close(layer: Any) -> Callable[[], None]:
    layer_id, source, provider, style = layer.id(), layer.source(), layer.providerType(), QgsMapLayerStyle()
    style.readFromLayer(layer)
    layer.setDataSource("", layer.name(), provider, QgsDataProvider.ProviderOptions())

    def reopen() -> None:
        if (kept := QgsProject.instance().mapLayer(layer_id)) is not None:
            kept.setDataSource(source, kept.name(), provider, QgsDataProvider.ProviderOptions())
            style.writeToLayer(kept)
            kept.triggerRepaint()

    return reopen


def _in_main_thread(work: Callable[[], Any], optional: bool = True) -> Any:
    """None if the main thread is too busy, as when a script waits there. `optional` work is then never done."""
    if on_main_thread():
        return work()
    errand = _Errand(work)
    errand.sent.emit()
    futures.wait([errand.outcome], _PATIENCE_SECONDS)
    if not errand.outcome.done() and (not optional or errand.outcome.cancel()):
        return None
    return errand.outcome.result()


class _Errand(QObject):
    sent = pyqtSignal()
    _underway: set[_Errand] = set()  # noqa: RUF012

    def __init__(self, work: Callable[[], Any]) -> None:
        super().__init__()
        self._work = work
        self.outcome: futures.Future = futures.Future()
        self._underway.add(self)
        self.moveToThread(QCoreApplication.instance().thread())
        self.sent.connect(self._run, Qt.ConnectionType.QueuedConnection)

    @pyqtSlot()
    def _run(self) -> None:
        self._underway.discard(self)
        if self.outcome.set_running_or_notify_cancel():
            try:
                self.outcome.set_result(self._work())
            except Exception as error:
                self.outcome.set_exception(error)
