"""What each algorithm asks for. Its help is in help/, and its work is the function of its name in running/tasks.py."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingOutputMapLayer,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterRasterLayer,
)

from . import parameters as shared
from .base import Algorithm
from .core.job import option_table as table
from .core.job.option_table import named, without
from .parameters import Parameter, boxes, explained, own, raster_output
from .requirements import load_requirements
from .scores import MAP_SCORES, SCORES

_STATIONS = ("INPUT", "FIELD", "TIME_FIELD", "STATION_LIST")
_GRID = without(table.PLACING, "at")


class Interpolate(Algorithm):
    key, title = "interpolate", "Make a map (kriging)"
    keywords: tuple[str, ...] = (
        "interpolate points",
        "surface",
        "exceedance",
        "probability",
        "contours",
        "isohyets",
        "radar",
    )
    first_screen: tuple[str, ...] = (*_STATIONS, "UNITS", "RESOLUTION", "MASK", "TERRAIN", "OUTPUT", "UNCERTAINTY")
    scores = MAP_SCORES

    def definitions(self) -> list[Parameter]:
        lines = QgsProcessingParameterFeatureSink("CONTOURS", "Contour lines", shared.LINES, None, True, False)
        interval = own(
            "interval", "number", "Contour interval", "By default a round number that gives about ten lines."
        )
        return [
            *shared.stations(),
            *shared.data_set(),
            *shared.covariates(),
            *boxes(*_GRID, *table.PROBABILITIES, *table.CHOOSING, interval),
            *shared.model(),
            raster_output("OUTPUT", "Prediction", "A GeoTIFF with one band for each time step."),
            shared.uncertainty(),
            explained(lines, "Lines of equal prediction, for each time step."),
            raster_output("EXCEEDANCE", "Probability of exceeding the threshold", "Made only if a threshold is set."),
            raster_output("OUTPUT_QUANTILE", "Map of the quantile", "Made only if a quantile is set."),
            *shared.figure(),
            *shared.documents(),
        ]


class Totals(Interpolate):
    key, title = "totals", "Totals and normals"
    keywords = ("monthly", "annual", "sum", "mean", "climatology", "anomaly", "rainfall", "aggregate")
    first_screen = (*_STATIONS, "AGGREGATE", "PER", "STEPS", "NORMALS", "UNITS", "RESOLUTION", "OUTPUT")

    def initAlgorithm(self, configuration: dict | None = None) -> None:
        super().initAlgorithm(configuration)
        self.parameterDefinition("AGGREGATE").setDefaultValue("sum")
        self.parameterDefinition("PER").setDefaultValue("month")


class Points(Algorithm):
    key, title = "points", "Values at points"
    keywords = ("predict", "estimate", "sites", "ungauged", "time series", "sample")
    first_screen = (*_STATIONS, "AT", "AGGREGATE", "PER", "UNITS", "OUTPUT")
    scores = MAP_SCORES

    def definitions(self) -> list[Parameter]:
        (at,), text = named("at"), "The points with the estimate and its error, once for each time step."
        return [
            *shared.stations(),
            *shared.data_set(),
            *shared.covariates(),
            *boxes(replace(at, required=True), *named("mask", "max_distance"), *table.PROBABILITIES, *table.CHOOSING),
            *shared.model(),
            explained(QgsProcessingParameterFeatureSink("OUTPUT", "Values at the points", shared.POINTS), text),
            *shared.documents(),
        ]


class Fill(Algorithm):
    key, title = "fill", "Fill gaps in a raster"
    keywords = ("nodata", "holes", "clouds", "voids")
    first_screen = ("INPUT", "BAND", "MASK", "TERRAIN", "COVARIATES", "OUTPUT", "UNCERTAINTY")
    scores = MAP_SCORES

    def definitions(self) -> list[Parameter]:
        band = "Fill only this band. By default the bands are time steps."
        return [
            explained(QgsProcessingParameterRasterLayer("INPUT", "Raster with gaps"), "Its no-data cells are filled."),
            *boxes(own("band", "integer", "Band", band, least=1), *named("mask")),
            *boxes(*table.COVARIATES, *table.AGGREGATING, *table.TIMING, *named("nodata"), *table.MEANING),
            *shared.model(),
            raster_output("OUTPUT", "Filled raster", "A GeoTIFF on the same grid, with the known cells unchanged."),
            shared.uncertainty(),
            *shared.figure(),
            *shared.documents(),
        ]


class FillRecords(Algorithm):
    key, title = "fillrecords", "Fill gaps in station records"
    keywords = ("missing", "time series", "impute", "gauges")
    first_screen = (*_STATIONS, "OUTPUT")

    def definitions(self) -> list[Parameter]:
        return [
            *shared.stations(),
            *shared.covariates(),
            *shared.model(),
            QgsProcessingParameterFeatureSink("OUTPUT", "Filled records", shared.POINTS),
            *shared.documents(),
        ]

    def initAlgorithm(self, configuration: dict | None = None) -> None:
        super().initAlgorithm(configuration)
        self.addOutput(QgsProcessingOutputNumber("FILLED", "Values filled"))


class Validate(Algorithm):
    key, title = "validate", "Cross-validate points"
    keywords = ("accuracy", "residuals", "outliers", "rmse")
    first_screen = (*_STATIONS, "SCHEME", "TERRAIN", "OUTPUT")
    scores = tuple(SCORES)

    def definitions(self) -> list[Parameter]:
        return [
            *shared.stations("select"),
            *shared.covariates(),
            *boxes(*without(table.VALIDATING, "methods")),
            *shared.model(),
            QgsProcessingParameterFeatureSink("OUTPUT", "Residuals", shared.POINTS),
            *shared.documents(),
        ]


class Compare(Algorithm):
    key, title = "compare", "Compare methods"
    keywords = ("accuracy", "cross-validation", "rank", "rmse", "idw")
    first_screen = (*_STATIONS, "METHODS", "SCHEME", "OUTPUT")
    scores = MAP_SCORES

    def definitions(self) -> list[Parameter]:
        return [
            *shared.stations("select"),
            *shared.covariates(),
            *boxes(*table.VALIDATING),
            *shared.model("method", "tuning", "model"),
            QgsProcessingParameterFeatureSink("OUTPUT", "Ranking", shared.TABLES),
            shared.recipe(),
        ]

    def initAlgorithm(self, configuration: dict | None = None) -> None:
        super().initAlgorithm(configuration)
        self.addOutput(QgsProcessingOutputString("BEST", "The method with the lowest RMSE"))


class Variogram(Algorithm):
    key, title = "variogram", "Empirical variogram"
    keywords = ("semivariogram", "covariance", "correlogram", "lags")
    first_screen = (*_STATIONS, "ESTIMATOR", "LAGS", "MAX_LAG", "OUTPUT", "PLOT")

    def definitions(self) -> list[Parameter]:
        plot = QgsProcessingParameterFileDestination(
            "PLOT", "Plot", "PNG (*.png);;SVG (*.svg);;PDF (*.pdf)", None, True, False
        )
        tuning = "NAME=VALUE pairs separated by semicolons, such as tolerance=15; bandwidth=20000."
        return [
            *shared.stations(*(option.name for option in table.MEANING)),
            *boxes(*table.LAGS, own("tuning", "settings", "Settings of the estimator", tuning)),
            QgsProcessingParameterFeatureSink("OUTPUT", "Variogram", shared.TABLES),
            explained(plot, "The table as a picture."),
            shared.recipe(),
        ]


class Average(Algorithm):
    key, title = "average", "Catchment means (block kriging)"
    keywords = ("average over zones", "areal", "basin", "zonal", "polygons")
    first_screen = (*_STATIONS, "ZONES", "AGGREGATE", "PER", "UNITS", "OUTPUT")
    scores = MAP_SCORES

    def definitions(self) -> list[Parameter]:
        members = "Give this many plausible means of each zone, in place of the best estimate and its error."
        return [
            *shared.stations(),
            *shared.data_set(),
            *boxes(*table.AVERAGING, own("count", "integer", "Realisations", members, least=1), *named("seed")),
            *shared.covariates(),
            *shared.model(),
            QgsProcessingParameterFeatureSink("OUTPUT", "Zone averages", shared.POLYGONS),
            *shared.documents(),
        ]


class Simulate(Algorithm):
    key, title = "simulate", "Simulate plausible maps"
    keywords = ("conditional simulation", "ensemble", "realisations", "monte carlo")
    first_screen = (*_STATIONS, "COUNT", "RESOLUTION", "MASK", "TERRAIN", "OUTPUT")
    scores = MAP_SCORES

    def definitions(self) -> list[Parameter]:
        return [
            *shared.stations(),
            *shared.data_set(),
            *shared.covariates(),
            *boxes(*table.SIMULATING, *_GRID),
            *shared.model(),
            raster_output("OUTPUT", "Simulations", "A GeoTIFF with one band for each time step and realisation."),
            *shared.figure(),
            *shared.documents(),
        ]


class Check(Algorithm):
    key, title = "check", "Check stations"
    keywords = ("health", "homogeneity", "breaks", "drift", "bias", "completeness", "quality control")
    first_screen = (*_STATIONS, "OUTPUT", "REPORT")

    def definitions(self) -> list[Parameter]:
        return [
            *shared.stations(),
            *shared.covariates(),
            *shared.model(),
            QgsProcessingParameterFeatureSink("OUTPUT", "Stations", shared.POINTS),
            *shared.documents(),
        ]


class Design(Algorithm):
    key, title = "design", "Suggest new stations"
    keywords = ("network design", "sampling", "optimal", "gauges", "sites")
    first_screen = (*_STATIONS, "ADD", "MASK", "OUTPUT")

    def definitions(self) -> list[Parameter]:
        return [
            *shared.stations(),
            *boxes(*table.DESIGNING, *named("mask", "bounds")),
            *shared.covariates(),
            *shared.model(),
            QgsProcessingParameterFeatureSink("OUTPUT", "New sites", shared.POINTS),
            *shared.documents(),
        ]


class RunRecipe(Algorithm):
    """It hands the work to the tool that the recipe is for."""

    key, title = "recipe", "Run a recipe"
    keywords = ("toml", "job", "repeat", "saved settings", "command line")
    first_screen = ("RECIPE",)

    def definitions(self) -> list[Parameter]:
        file = QgsProcessingParameterFile("RECIPE", "Recipe", fileFilter=shared.RECIPE_FILES)
        return [explained(file, "As a tool's Save Recipe button or the command line wrote it.")]

    def initAlgorithm(self, configuration: dict | None = None) -> None:
        super().initAlgorithm(configuration)
        self.addOutput(QgsProcessingOutputMapLayer("OUTPUT", "Result"))

    def prepareAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> bool:
        if problem := load_requirements():
            raise QgsProcessingException(problem)
        path = self.parameterAsFile(parameters, "RECIPE", context)
        with self.in_sentences(), self.logging_notes(feedback):
            from .recipes.opening import open_recipe

            self._tool, self._parameters = open_recipe(path)
        if rasters := self._parameters.get("COVARIATES"):
            # QGIS may keep this algorithm until it exits, and a layer that outlives the providers crashes it then.
            context.temporaryLayerStore().addMapLayers(rasters)
            self._parameters["COVARIATES"] = [raster.id() for raster in rasters]
        for output in self._tool.destinationParameterDefinitions():
            target = self._parameters.get(output.name(), QgsProcessing.TEMPORARY_OUTPUT * (output.name() == "OUTPUT"))
            if target and output.type() != "fileDestination":
                self._parameters[output.name()] = QgsProcessingOutputLayerDefinition(target, context.project())
        (feedback or QgsProcessingFeedback()).pushInfo(f"{Path(path).name} is for “{self._tool.displayName()}”.")
        return self._tool.prepareAlgorithm(self._parameters, context, feedback)

    def processAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> dict[str, Any]:
        return self._tool.processAlgorithm(self._parameters, context, feedback)


#: The everyday jobs, in the order of the menu.
JOBS = (Interpolate, Totals, Points, Average, Check, Design, RunRecipe)
FURTHER_TOOLS = (Fill, FillRecords, Validate, Compare, Variogram, Simulate)
