"""Stations for a first map. The build puts their table beside this file."""

from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsVectorLayer

_TABLE = Path(__file__).with_name("colorado_normals.csv")


def sample_layer() -> QgsVectorLayer:
    source = f"{_TABLE.as_uri()}?type=csv&encoding=UTF-8&xField=lon&yField=lat&crs=EPSG:4326"
    layer = QgsVectorLayer(source, "Colorado stations (sample)", "delimitedtext")
    metadata = layer.metadata()
    metadata.setAbstract(_TABLE.with_name("CREDITS.txt").read_text("utf-8"))
    layer.setMetadata(metadata)
    return layer


def load_sample(iface: Any) -> None:
    """Show the stations and make them the active layer, which is the one that a dialog opens with."""
    project, layer = QgsProject.instance(), sample_layer()
    loaded = [one for one in project.mapLayers().values() if one.source() == layer.source()]
    iface.setActiveLayer(loaded[0] if loaded else project.addMapLayer(layer))
    iface.zoomToActiveLayer()
    iface.messageBar().pushInfo("geocov", "For a first map of these stations, click geocov's button and then Run.")
