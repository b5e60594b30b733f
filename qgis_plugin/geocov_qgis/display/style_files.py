"""The .qml file beside a saved result, from which QGIS takes its style in any project."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsMapLayer, QgsRasterLayer, QgsVectorLayer, QgsWkbTypes
from qgis.PyQt.QtXml import QDomDocument

from ..core.support.feedback import note
from ..core.support.files import pending, replacing
from .look import Look
from .renderers import apply_look

_CATEGORIES = ("Symbology", "Labeling", "Temporal", "CustomProperties")
_ONE_CELL = (
    '<VRTDataset rasterXSize="1" rasterYSize="1"><SRS>EPSG:4326</SRS><GeoTransform>0,1,0,1,0,-1</GeoTransform>'
    '<VRTRasterBand dataType="Float32"/></VRTDataset>'
)


def write_style(path: Path, look: Look, geometry_type: Any = None) -> None:
    """For a raster, or for features of `geometry_type`."""
    style = path.with_suffix(".qml")
    signature = f"<!-- geocov's style for the {path.suffix.lower()} file of this name -->"
    if str(style.absolute()) in pending() or _serves_another(style, path, signature):
        note(f"{style.name} serves another file, so {path.name} gets no style file. Give it a name of its own.")
        return
    stand_in = _stand_in(geometry_type)
    apply_look(stand_in, look)
    document, categories = QDomDocument(), QgsMapLayer.StyleCategories()
    for name in _CATEGORIES:
        categories |= getattr(QgsMapLayer.StyleCategory, name)
    stand_in.exportNamedStyle(document, categories=categories)
    with replacing(style) as (draft,):
        draft.write_text(f"{document.toString(2)}{signature}\n", encoding="utf-8")


def _stand_in(geometry_type: Any) -> Any:
    """The result itself is not in place yet, and opening its draft would keep Windows from moving it."""
    if geometry_type is None:
        return QgsRasterLayer(_ONE_CELL, "", "gdal")
    return QgsVectorLayer(f"{QgsWkbTypes.displayString(geometry_type)}?crs=EPSG:4326", "", "memory")


def _serves_another(style: Path, path: Path, signature: str) -> bool:
    """QGIS looks for rain.qml for rain.tif and for rain.gpkg alike."""
    if not style.is_file() or signature.encode() in style.read_bytes():
        return False
    return any(one.stem == path.stem and one.name not in (path.name, style.name) for one in path.parent.iterdir())
