"""What each algorithm asks for. Its help is in help/, and its work is the function of its name in running/tasks.py."""

from __future__ import annotations

from qgis.core import (
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterRasterLayer,
)

from . import parameters as shared
from .base import Algorithm
from .core.job import option_table as table
from .core.job.option_table import named, without
from .parameters import Parameter, boxes, explained, own, raster_output
from .scores import MAP_SCORES, SCORES


class Interpolate(Algorithm):
    key, title = "interpolate", "Interpolate points (kriging)"
    keywords = ("map", "surface", "exceedance", "probability", "contours", "isohyets", "radar")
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
            *boxes(*table.PLACING, *table.PROBABILITIES, interval),
            *shared.model(),
            raster_output("OUTPUT", "Prediction", "A GeoTIFF with one band for each time step."),
            shared.uncertainty(),
            explained(lines, "Lines of equal prediction, for each time step."),
            raster_output("EXCEEDANCE", "Probability of exceeding the threshold", "Made only if a threshold is set."),
            raster_output("OUTPUT_QUANTILE", "Map of the quantile", "Made only if a quantile is set."),
            *shared.figure(),
            *shared.documents(),
        ]


class Fill(Algorithm):
    key, title = "fill", "Fill gaps in a raster"
    keywords = ("nodata", "holes", "clouds", "voids")
    scores = MAP_SCORES

    def definitions(self) -> list[Parameter]:
        band = "Fill only this band. By default the bands are time steps."
        return [
            explained(QgsProcessingParameterRasterLayer("INPUT", "Raster with gaps"), "Its no-data cells are filled."),
            *boxes(own("band", "integer", "Band", band, first_screen=True, least=1), *named("mask")),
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
    scores = MAP_SCORES

    def definitions(self) -> list[Parameter]:
        return [
            *shared.stations("select"),
            *shared.covariates(),
            *boxes(*table.VALIDATING),
            *shared.model("method", "tuning", "model"),
            QgsProcessingParameterFeatureSink("OUTPUT", "Ranking", shared.TABLES),
        ]

    def initAlgorithm(self, configuration: dict | None = None) -> None:
        super().initAlgorithm(configuration)
        self.addOutput(QgsProcessingOutputString("BEST", "The method with the lowest RMSE"))


class Variogram(Algorithm):
    key, title = "variogram", "Empirical variogram"
    keywords = ("semivariogram", "covariance", "correlogram", "lags")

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
        ]


class Average(Algorithm):
    key, title = "average", "Average over zones (block kriging)"
    keywords = ("catchment", "areal", "mean", "zonal", "polygons")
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
    scores = MAP_SCORES

    def definitions(self) -> list[Parameter]:
        return [
            *shared.stations(),
            *shared.data_set(),
            *shared.covariates(),
            *boxes(*table.SIMULATING, *table.PLACING),
            *shared.model(),
            raster_output("OUTPUT", "Simulations", "A GeoTIFF with one band for each time step and realisation."),
            *shared.figure(),
            *shared.documents(),
        ]


class Check(Algorithm):
    key, title = "check", "Check stations"
    keywords = ("health", "homogeneity", "breaks", "drift", "bias", "completeness", "quality control")

    def definitions(self) -> list[Parameter]:
        return [
            *shared.stations(),
            *shared.covariates(),
            *shared.model(),
            QgsProcessingParameterFeatureSink("OUTPUT", "Stations", shared.POINTS),
            *shared.documents(),
        ]


class Design(Algorithm):
    key, title = "design", "Find sites for new stations"
    keywords = ("network design", "sampling", "optimal", "gauges")

    def definitions(self) -> list[Parameter]:
        return [
            *shared.stations(),
            *boxes(*table.DESIGNING, *named("mask", "bounds")),
            *shared.covariates(),
            *shared.model(),
            QgsProcessingParameterFeatureSink("OUTPUT", "New sites", shared.POINTS),
            *shared.documents(),
        ]


ALGORITHMS = (Interpolate, Fill, FillRecords, Validate, Compare, Variogram, Average, Simulate, Check, Design)
