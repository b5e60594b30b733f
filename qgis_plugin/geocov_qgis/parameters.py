"""Parameters, made from core's table of options. Those that only QGIS has are rows of the same kind."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProperty,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

from .core.job import option_table as table
from .core.job.option import Box, Option
from .core.job.option_table import named, without

POINTS, POLYGONS = QgsProcessing.SourceType.TypeVectorPoint, QgsProcessing.SourceType.TypeVectorPolygon
LINES, TABLES = QgsProcessing.SourceType.TypeVectorLine, QgsProcessing.SourceType.TypeVector
#: With POINTS beside TABLES, QGIS would list point layers alone.
_LAYERS = {"table": TABLES, "polygons": POLYGONS}
_MODEL_FILES = "geocov models (*.json)"
RECIPE_FILES = "geocov recipes (*.toml)"
_ALIASES = {"false": "no", "true": "yes", "box-cox": "boxcox", ".": "point", ",": "comma"}


class Choice(QgsProcessingParameterEnum):
    """A drop-down list, stored by name. QGIS's own takes either names or positions; this one takes both."""

    def __init__(
        self, name: str, description: str, options: Sequence[str], default: str | list[str] | None = None
    ) -> None:
        """A list as the `default` allows several choices."""
        several = isinstance(default, list)
        super().__init__(name, description, list(options), several, default, True, usesStaticStrings=True)

    def clone(self) -> Choice:
        copy = Choice(self.name(), self.description(), self.options(), self.defaultValue())
        copy.setFlags(self.flags())
        copy.setHelp(self.help())
        return copy

    def chosen(self, text: str) -> str | None:
        """The option that `text` names or numbers, if there is one."""
        options, text = self.options(), text.strip().lower()
        if text.isdecimal() and int(text) < len(options):
            return options[int(text)]
        text = _ALIASES.get(text, text)
        return text if text in options else None

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        if isinstance(value, QgsProperty) or str(value) in ("None", "NULL", ""):
            return True
        return all(self.chosen(text) is not None for text in self.texts(value))

    def texts(self, value: Any) -> list[str]:
        """Each choice in `value`. qgis_process gives several as one text, with commas."""
        if not self.allowMultiple():
            return [str(value)]
        return [text for one in (value if isinstance(value, list) else [value]) for text in str(one).split(",")]


def explained(parameter: Parameter, text: str) -> Parameter:
    """`text` is the tooltip, and what `qgis_process help` prints."""
    parameter.setHelp(text)
    return parameter


def boxes(*options: Option) -> list[Parameter]:
    """A parameter for each of the options that QGIS offers."""
    parameters = []
    for option in options:
        if option.box is not None:
            parameters.append(explained(_parameter(option, option.box), option.box.help or option.text))
        if option.name in WORD_BOXES:
            parameters += boxes(WORD_BOXES[option.name])
        if option.name == "per":
            parameters += boxes(
                own("per_hours", "integer", "Or per this many hours", "In place of that period.", least=1)
            )
    return parameters


def _parameter(option: Option, box: Box) -> Parameter:
    names, kind = (option.parameter, box.label), box.kind or option.kind
    default = option.default if box.default is None else box.default
    optional = not option.required
    if (option.choices or box.choices) and kind == "text":
        return Choice(*names, [*filter(None, [box.unset]), *(box.choices or option.choices)], default)
    if kind == "yes_no" and default is None:
        return Choice(*names, ("no", "yes"))
    if kind in ("switch", "yes_no"):
        return QgsProcessingParameterBoolean(*names, bool(default), optional)
    if kind == "integer":
        number = QgsProcessingParameterNumber.Type.Integer
        return QgsProcessingParameterNumber(*names, number, default, optional, option.least)
    if kind == "number":
        return QgsProcessingParameterNumber(*names, QgsProcessingParameterNumber.Type.Double, default, optional)
    if kind == "column":
        return QgsProcessingParameterField(
            *names, parentLayerParameterName="INPUT", allowMultiple=option.repeatable, optional=optional
        )
    if kind in ("table", "polygons"):
        return QgsProcessingParameterFeatureSource(*names, [_LAYERS[kind]], optional=optional)
    if kind == "raster" and option.repeatable:
        return QgsProcessingParameterMultipleLayers(*names, QgsProcessing.SourceType.TypeRaster, optional=optional)
    if kind == "folder":
        return QgsProcessingParameterFile(*names, QgsProcessingParameterFile.Behavior.Folder, optional=optional)
    if kind == "model":
        return QgsProcessingParameterFile(*names, optional=optional, fileFilter=_MODEL_FILES)
    plain = {
        "raster": QgsProcessingParameterRasterLayer,
        "crs": QgsProcessingParameterCrs,
        "extent": QgsProcessingParameterExtent,
    }
    return plain.get(kind, QgsProcessingParameterString)(*names, default, optional=optional)


def own(name: str, kind: str, label: str, text: str, **more: Any) -> Option:
    """An option that only QGIS has."""
    return Option(name, kind, "", text, Box(label), **more)


#: A layer's box takes no word in place of a layer, so the option's words get a box beside it.
WORD_BOXES = {
    "reference": own("reference_years", "text", "Years of the anomaly's normals", "Such as 1991-2020. By default all."),
    "mask": own("land", "switch", "Blank the sea", "By the built-in coast, in place of mask polygons."),
    "terrain": Option(
        "built_in_terrain",
        "text",
        "",
        "Whether the trend may follow the built-in relief and coast. By default it may with the method auto.",
        Box("Built-in terrain", unset="by method"),
        choices=("auto", "none"),
    ),
}


def stations(*unwanted: str) -> list[Parameter]:
    """The measurements and how to read them, but for the options called `unwanted`."""
    data = "The measurements. A table without coordinates needs a station list."
    files = (
        "Its tables are read as one, such as a file for each station or day. Or type a pattern, or the path of a ZIP "
        "or a workbook. The layer above then only offers the names of their fields."
    )
    value = "In place of the value field: precip for the fields precip_1991, precip_1992 and so on, or for rows of it."
    return [
        *boxes(
            own("input", "table", "Points, or a table of measurements", data),
            own("files", "folder", "Folder of files, in place of one layer", files),
            own("value_name", "text", "Name of the value, if it is not one field", value),
            *without(named("value") + table.AGGREGATING + table.TIMING + table.SELECTING, *unwanted),
            own("leave_out", "text", "Stations to leave out", "As the log names them, separated by semicolons."),
            own(
                "time_parts",
                "column",
                "Further fields of the time",
                "Such as month and day, after a year.",
                repeatable=True,
            ),
            *without(table.READING + table.MEANING + table.RECORDS, *unwanted),
        ),
    ]


def data_set() -> list[Parameter]:
    text = "Mapped together with the value field, each into its own file or column. Give units as tmin=degC; rain=mm."
    return boxes(
        own("more_fields", "column", "Further value fields", text, repeatable=True), *table.RELATING, *table.NAMING
    )


def covariates() -> list[Parameter]:
    pairs = own(
        "covariate_fields",
        "column",
        "Fields that match the covariate rasters",
        "In the rasters' order. A point's own value, such as a surveyed height, then wins over the raster's. By "
        "default a raster pairs with the field that has its layer's or its band's name.",
        repeatable=True,
    )
    text = "A second variable that is measured at more places. It is mapped first, and its error counts."
    points = own("covariate_points", "table", "Covariate at points", text)
    field = own("covariate_points_field", "text", "Field of that covariate", "Its times have the same fields as above.")
    return boxes(*table.COVARIATES, pairs, points, field, *table.ANOMALIES)


def model(*unwanted: str) -> list[Parameter]:
    text = "Such as 0.05 nugget + 0.6 spherical 900m. It is used as it is, in place of a method."
    given = [] if "method" in unwanted else [own("given_variogram", "text", "Variogram, as text", text)]
    return boxes(*without(table.MODELLING + table.SOLVING, *unwanted), *given)


def raster_output(name: str, label: str, help_text: str) -> Parameter:
    return explained(QgsProcessingParameterRasterDestination(name, label, optional=name != "OUTPUT"), help_text)


def uncertainty() -> Parameter:
    return raster_output(
        "UNCERTAINTY", "Uncertainty", "The standard deviation of a new measurement, in the units of the values."
    )


def figure() -> list[Parameter]:
    formats = "PNG (*.png);;PDF (*.pdf);;SVG (*.svg)"
    file = QgsProcessingParameterFileDestination("FIGURE", "Figure", formats, None, True, False)
    return [*boxes(*table.DRAWING), explained(file, "A map to publish, with title, legend, relief and stations.")]


def documents() -> list[Parameter]:
    settings = {"optional": True, "createByDefault": False}
    report = QgsProcessingParameterFileDestination("REPORT", "Report", "HTML files (*.html)", **settings)
    saved = QgsProcessingParameterFileDestination("OUTPUT_MODEL", "Model file", _MODEL_FILES, **settings)
    return [
        explained(report, "One page with the maps, the variogram and the accuracy, in plain words."),
        explained(saved, "For the Saved model parameter, the command line and Python."),
        recipe(),
    ]


def recipe() -> Parameter:
    file = QgsProcessingParameterFileDestination("SAVE_RECIPE", "Recipe", RECIPE_FILES, None, True, False)
    return explained(file, "Also write these settings as a file, for Run a recipe and the command line.")
