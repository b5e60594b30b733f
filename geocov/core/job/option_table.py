"""Every option, once. The flags, the Python keywords, QGIS's parameters and the reference are made from these rows.

To add one, put a row in its group, give the dataclass that the group names a field of the same name, and run
`python docs/generate.py`. QGIS loads this as it starts, so it suits Python 3.9 and imports no library.
"""

from __future__ import annotations

from .option import Box, Option

METHODS = (
    *("auto", "multiscale", "sieve", "spectral", "kernel", "bspline", "shapiro-botha", "matern", "exponential"),
    *("gaussian", "spherical", "cauchy", "generalized-cauchy", "rational-quadratic", "wave", "bessel", "power"),
)
#: What each is for, as --help-all explains them.
METHOD_TEXTS = {
    "auto": "The default: multiscale, with waves if the data show them. It also chooses the trend and the transform.",
    "multiscale": "A mixture of many ranges, with no family to guess.",
    "sieve bspline": "Flexible curves that only rise: fitted by likelihood, and through the lags.",
    "spectral": "A flexible curve that may oscillate, fitted as its spectrum.",
    "kernel shapiro-botha": "Valid curves through a smoothed variogram, and through binned lags.",
    "exponential spherical gaussian matern": "The usual families, with a sill and a range to report.",
    "cauchy generalized-cauchy rational-quadratic": "Families whose correlation fades slowly with distance.",
    "wave bessel": "Families with a hole effect, for periodic fields.",
    "power": "A variogram with no sill.",
}
#: Those that QGIS compares until the user says otherwise.
USUAL_METHODS = ("auto", "sieve", "spectral", "exponential")
_LAG_ESTIMATORS = (
    *("matheron", "classical", "classical-biased", "guyon", "tapered", "ball", "cressie-hawkins", "qn"),
    *("qn-covariance", "qn-correlation", "pn", "hall", "hall-positive", "hall-truncated", "kernel"),
    *("kernel-boundary", "kernel-anisotropic"),
)

_EACH = "With several values, repeat it as `NAME=VALUE`, or give a dictionary in Python."
_BY_NAME = "str | Sequence[str] | Mapping[str, str]"

# fmt: off

#: What the functions name in their own signatures.
DATA = (
    Option("data", "table", "", "Stations or a raster: a path, DataFrame, GeoDataFrame, Dataset or DataArray.",
           more="A list, a folder, a glob or a ZIP of tables is read as one. `FILE::NAME` picks a variable, group or "
                "layer, here and wherever else a raster or polygons are named.", python_only=True),
    Option("value", "column", "NAME", "The column, variable or band to map, if there are several. Repeat it for one "
           "data set of several.",
           Box("Value field", "What was measured. Leave it empty if there is a field for each date or station.",
               "FIELD"),
           more="In Python, also a list.", by_variable=True, everyday=True),
)

#: `ReadOptions` that hold for any input, the points to predict at included.
READING = (
    Option("x", "column", "NAME", "The column of longitudes or eastings. By default found by name.",
           Box("X or longitude field", "By default the points, or in a table found by its name.", kind="text"),
           everyday=True),
    Option("y", "column", "NAME", "The column of latitudes or northings.",
           Box("Y or latitude field", kind="text"),
           everyday=True),
    Option("crs", "crs", "CRS", "The input's CRS, such as EPSG:32613, or 'local' for a plane in unknown units.",
           Box("CRS of the coordinates", "For a table whose coordinates are not longitude and latitude."),
           more="In Python, anything that pyproj takes.", everyday=True),
    Option("time", "column", "NAME", "The column or dimension of time, or 'none'. By default found by name.",
           Box("Time field", "For one row per place and time: a year, date or label.", "TIME_FIELD"),
           everyday=True),
    Option("date_order", "text", "", "How to read dates such as 03/04/2020.", Box("Order of day and month"),
           choices=("dmy", "mdy", "ymd")),
    Option("station", "column", "NAME", "The column of ids, or DATA_COLUMN=LIST_COLUMN with a station list.",
           Box("Station id field", "By default found by name or overlap. With a list: FIELD=LIST_FIELD.", kind="text")),
    Option("layer", "text", "NAME", "The layer of a GIS file, the sheet of a workbook, or the group of a NetCDF file.",
           Box("Sheet or layer of the files")),
    Option("encoding", "text", "NAME", "The text encoding, such as cp1252.",
           Box("Encoding of the files, such as cp1252")),
    Option("decimal", "text", "", "The decimal mark, which settles text such as 1,250.",
           Box("Decimal mark", choices=("point", "comma")), choices=(".", ",")),
    Option("nodata", "text", "CODE", "A number or text that marks missing values.",
           Box("Missing-value codes", "Such as -9999 or n/d, separated by spaces. nan keeps every value."),
           repeatable=True, everyday=True, hint="float | str | Sequence[float | str]"),
    Option("units", "text", "TEXT", "The unit of the result, such as mm. Values that state another are converted.",
           Box("Units of the values, such as mm"), more=_EACH, by_variable=True, everyday=True, hint=_BY_NAME),
)

#: `Options` that say what the values are.
MEANING = (
    Option("quantity", "text", "", "What was measured; amount is anything else that cannot be negative. By default "
           "the attributes, units, name and values decide.",
           Box("Quantity", default="automatic", unset="automatic"), more=_EACH, by_variable=True,
           hint=_BY_NAME,
           choices=("precipitation", "temperature", "humidity", "direction", "amount", "other")),
)

#: `ReadOptions` that hold for the measurements alone.
RECORDS = (
    Option("station_list", "table", "FILE", "A table or layer with the stations' coordinates and covariates, joined "
           "on the station id.",
           Box("Station list, for a table", "The stations as points or a table, joined on their ids. Its fields can "
               "pair with covariates too."), everyday=True),
    Option("error", "column", "NAME", "The column with each measurement's own standard error, in its units.",
           Box("Standard error field"), more=_EACH, by_variable=True, hint=_BY_NAME),
)

SELECTING = (
    Option("select", "text", "NAME=VALUE", "Keep these rows, or produce these steps while the model learns from all: "
           "year=1990, month=10, season=JJA, time=2020-07, time=A..B. flag!=8 leaves out.",
           Box("Time steps to compute, such as 2013-09",
               "Such as 1990, 2020-07, 1991..2020 or month=10. By default all. The model learns from every step "
               "either way. FIELD=VALUE keeps rows, and FIELD!=VALUE leaves them out.", "STEPS"),
           more='In Python, also a dictionary such as `{"year": [1990, 1991]}`.',
           repeatable=True, everyday=True, hint="Mapping[str, Any] | str | Sequence[str]"),
)

#: `Timing`, among the `ReadOptions`. A fitted model needs only the stamps of its covariates.
STAMPING = (
    Option("stamp", "text", "[NAME=]end", "Whether a time marks the start or the end of its step. NAME=end says so of "
           "a covariate's layers.",
           Box("Times mark the start or end", "start or end, and NAME=end for a covariate, separated by semicolons."),
           repeatable=True, hint="str | Sequence[str] | Mapping[str, str]"),
)
TIMING = (
    *STAMPING,
    Option("day_start", "text", "HH:MM", "When a day starts, such as 09:00 for a rain day.",
           Box("A day starts at, such as 09:00")),
    Option("year_start", "text", "MONTH", "The month in which a year starts, such as 10 for a water year.",
           Box("A year starts in month, such as 10"), hint="int | str"),
    Option("cumulative", "switch", "", "The values are running totals, which may reset. Each step gets their rise.",
           Box("The values are running totals")),
)

#: `Aggregation`.
AGGREGATING = (
    Option("aggregate", "text", "", "Combine each station's steps before the fit: sum turns daily rain into totals.",
           Box("Combine the times by", "Before the fit: a total turns daily rain into monthly rain."),
           choices=("sum", "mean", "min", "max"), everyday=True),
    Option("per", "text", "PERIOD", "Combine over each hour, day, pentad, week, dekad, month, season, year, or hours "
           "such as 3h. By default all times become one map.",
           Box("Combine them per", choices=("hour", "day", "month", "season", "year", "all", "pentad", "week", "dekad",
                                            "2h", "3h", "4h", "6h", "8h", "12h", "48h", "72h")), everyday=True),
    Option("complete", "number", "SHARE", "The least share of a period that a station must have reported, from 0 to "
           "1. By default the WMO's rules for months, seasons and years, and otherwise 0.8.",
           Box("Least share of a period reported")),
    Option("missing_is_zero", "switch", "", "Blank cells and absent rows are 0, as in files that list only wet days.",
           Box("Missing means zero")),
    Option("normals", "text", "YEARS", "Average each month, season or year over these years, such as 1991-2020, or "
           "all.", Box("Years of the normals, such as 1991-2020")),
)

#: `Anomaly`.
ANOMALIES = (
    Option("anomaly", "text", "", "Map the departure from the normal: the difference, or the value as a percentage of "
           "it.", Box("Anomaly"), choices=("difference", "percent")),
    Option("reference", "raster", "YEARS|FILE", "The normals of an anomaly: years of the same record, such as "
           "1991-2020, or a file of them. By default the whole record.",
           Box("Normals for the anomaly", "A raster with a band for each month, or one for all steps."),
           hint="Raster | Table | tuple[int, int]", words=r"all|\d{4}[-–./:,to ]+\d{4}"),
)

#: `DataSetOptions`. A fitted model takes the first anew.
NAMING = (
    Option("named", "switch", "", "Call the results after the variable, as tmin and tmin_std, and describe them as CF "
           "does. Several values always are.", Box("Name the results after the variable")),
)
RELATING = (
    Option("wind_direction", "column", "COLUMN", "The direction that the wind blows from, in degrees. The value is its "
           "speed, and the results add u and v.", Box("Wind direction field")),
    Option("match_totals", "text", "", "Scale each cell's steps to add up to the map of that period's totals.",
           Box("Make the steps add up to each"), choices=("month", "year")),
)

#: `TargetOptions` too.
CHOOSING = (
    Option("statistics", "text", "NAMES", "Give only these of prediction, std, lower and upper, separated by commas.",
           Box("Statistics to give", "The fields to add to points. Of a map, each is a file beside the prediction: "
               "lower and upper are the ends of the 95 % interval.", default=[],
               choices=("prediction", "std", "lower", "upper")),
           more="In Python, also a list.", hint="str | Sequence[str]"),
)

#: `TargetOptions`, and `GridChoice` where it concerns the grid.
PLACING = (
    Option("resolution", "text", "SIZE", "The cell size: 2km, 0.05deg, or a number in the output CRS's units. By "
           "default the first covariate raster's grid, or about 300 cells across.",
           Box("Cell size, such as 2km or 0.05deg"),
           more="Sizes take `m`, `km`, `ft`, `mi`, `deg`, `arcmin` or `arcsec`.", everyday=True, hint="str | float"),
    Option("bounds", "numbers", "W S E N", "The grid's west, south, east and north edges, in the output CRS. By "
           "default it covers the data and the mask.",
           Box("Extent", "By default, that of the points and the mask.", "EXTENT", "extent"), everyday=True),
    Option("out_crs", "crs", "CRS", "The grid's CRS. By default the data's.", Box("Output CRS")),
    Option("like", "raster", "RASTER", "Use this raster's grid, in place of a cell size, bounds and an output CRS.",
           Box("Use the grid of this raster")),
    Option("at", "table", "POINTS", "Predict at these points, in place of a grid.",
           Box("Points to estimate at", "Their own times and heights are used, if they have fields for them."),
           more="The result is their own table with four more columns. With a time stack, rows that have a time get "
                "that step and use their own covariates; otherwise they repeat for each step. In Python, also an "
                "(n, 2) array.", everyday=True, hint="Table | xr.Dataset | xr.DataArray | ArrayLike"),
    Option("mask", "polygons", "POLYGONS", "Nothing is predicted outside these polygons. land blanks the sea.",
           Box("Mask polygons", "Nothing is predicted outside these polygons."),
           more="In Python, a file, a GeoDataFrame or shapes.", everyday=True, words="land"),
    Option("crop", "switch", "", "Shrink the grid to the mask. Otherwise it covers the data too.",
           Box("Shrink the grid to the mask")),
    Option("max_distance", "text", "SIZE", "Leave the result empty further than this from every station that reports "
           "in the step: 50km, or a number of metres.", Box("Greatest distance from a point"), hint="str | float"),
)

#: A fitted model takes these anew.
COVARIATES = (
    Option("terrain", "raster", "DEM", "An elevation raster, or auto for the built-in relief and coast, or none. The "
           "trend follows height, slopes, valleys and the sea, as far as they help.",
           Box("Terrain, if finer than the built-in relief", "An elevation raster. The trend follows height, and "
               "whatever else of the terrain helps: slopes, ridges, valleys."),
           more="`auto` is the default with the method `auto`. A saved model needs its raster again.", everyday=True,
           words="auto|none"),
    Option("covariates", "raster", "NAME[=RASTER]", "A column, raster or stack that the trend follows, or a file of "
           "denser points, which is mapped first.",
           Box("Covariate rasters", "Rasters that help to explain the values. One with a band for each time, such as "
               "radar, too."),
           more="One that changes with the step is a column, or a raster with several times. A fitted model needs the "
                "rasters wherever it predicts. In Python, names or a dictionary of name to path or DataArray.",
           repeatable=True, everyday=True, hint="Covariates", flag="--covariate"),
    Option("covariate", "raster", "", "The same as `covariates`, spelled like the flag.", hint="Covariates",
           python_only=True),
)

#: `Options` that a fit settles.
MODELLING = (
    Option("method", "text", "NAME", "How to learn the covariogram. The default, auto, also chooses the trend, "
           'transform and anisotropy. Or a variogram to use as it is: "0.05 nugget + 0.6 spherical 900m".',
           Box("Method", "How to learn the covariogram. The default, auto, also chooses the trend, transform and "
               "anisotropy if they are not given.", default="auto"),
           more="In Python, also a covariogram.", choices=METHODS, hint="str | Covariogram"),
    Option("trend", "text", "NAME", "The large-scale shape beneath the detail. anova splits data with time into "
           "station and time effects.", Box("Trend", "The large-scale shape beneath the detail."),
           choices=("auto", "constant", "linear", "quadratic", "anova")),
    Option("transform", "text", "", "The scale to krige on. sqrt and log suit skewed amounts, such as rain.",
           Box("Transform", "The scale to krige on. The square root and the logarithm suit skewed amounts, such as "
               "rain."), choices=("auto", "none", "sqrt", "log", "boxcox"), more=_EACH, by_variable=True,
           hint=_BY_NAME),
    Option("outliers", "text", "", "Whether suspect values, which never steer the fit, leave the map: auto on "
           "overwhelming evidence, keep never, and drop always.",
           Box("Suspect values", "They never steer the fit. This says whether they also leave the map.",
               default="auto"),
           more="`Model.suspects` lists them.", choices=("auto", "keep", "drop")),
    Option("limits", "numbers", "LOW HIGH", "Physical bounds that no result passes, such as 0 100. inf leaves a side "
           "open.", Box("Physical limits, such as 0 100"), more="So does `None` in Python.",
           hint="tuple[float | None, float | None]"),
    Option("categorical", "text", "NAME", "A covariate that holds classes, such as land cover, and not amounts.",
           Box("Covariates that hold classes", "Such as land cover. Their names, separated by semicolons."),
           more="Naming a column here makes it a covariate.", repeatable=True),
    Option("anisotropy", "text", "SPEC", "auto, none, or AZIMUTH,RATIO in degrees clockwise from north: 45,2 says "
           "that values stay alike twice as far towards the north-east.", Box("Anisotropy"),
           more="In Python, also a pair of numbers.", hint="str | tuple[float, float]"),
    Option("nugget", "yes_no", "", "Whether measurements are noisy. By default they are.",
           Box("Measurements are noisy (nugget)", "Turn off only for data without any error.", default=True)),
    Option("nonnegative", "yes_no", "", "Whether values cannot fall below zero. By default this is inferred.",
           Box("Never negative")),
    Option("local_variance", "yes_no", "", "Whether the leave-one-out errors nearby scale the "
           "uncertainty, which widens it in rough terrain.", Box("Scale the uncertainty by errors nearby")),
    Option("interaction", "yes_no", "", "Whether the covariates' effects may bend and vary by region.",
           Box("Let covariates' effects vary by region")),
    Option("tuning", "settings", "NAME=VALUE", "A keyword of the estimator, such as m=20 for the sieve.",
           Box("Settings of the method", "NAME=VALUE pairs separated by semicolons, such as m=20 for sieve."),
           more="In Python, a dictionary.", repeatable=True),
    Option("model", "model", "FILE", "A saved model, to apply to the input with no new fit.", Box("Saved model"),
           more="With no input, it uses its own data. In Python, also a `Model`."),
)

#: `Options` that a fitted model takes anew.
SOLVING = (
    Option("exact", "switch", "", "Return each measurement itself at its own station, with a std of zero.",
           Box("Honour the data exactly"),
           more="Other targets, cell centres included, are unchanged; for a surface through the data, turn off "
                "`nugget`."),
    Option("neighbors", "integer", "N", "Krige locally, with this many neighbours around each tile. By default large "
           "data are.", Box("Neighbours"), more="A number no smaller than that of the places forces global kriging.",
           least=1),
)

#: `LagOptions`.
LAGS = (
    Option("estimator", "text", "NAME", "matheron is the usual one, and the default. cressie-hawkins and qn resist "
           "outliers.", Box("Estimator", default="matheron"), choices=_LAG_ESTIMATORS,
           everyday=True),
    Option("lags", "integer", "N", "The number of lags. By default 15.", Box("Number of lags"),
           more="In Python, also their edges.", everyday=True, least=1, hint="int | Sequence[float]"),
    Option("max_lag", "number", "METRES", "The largest distance, in metres. By default a third of the extent.",
           Box("Largest distance, in metres"), everyday=True),
    Option("kind", "text", "NAME", "What to convert the result to. By default, what the estimator estimates.",
           Box("Kind"), choices=("variogram", "covariance", "correlation")),
    Option("binning", "text", "", "Lags of equal width (the default), or rings.", choices=("equal", "krajewski-duffy")),
    Option("direction", "number", "DEGREES", "Use only pairs along this azimuth, in degrees clockwise from north.",
           Box("Direction"), everyday=True),
    Option("tolerance", "number", "DEGREES", "The angle either side of the direction. By default 22.5 degrees."),
    Option("bandwidth", "number", "METRES", "How far a pair may stray from the direction's axis."),
    Option("known_mean", "number", "NUMBER", "Subtract this mean, not the estimated one."),
    Option("max_pairs", "integer", "N", "About how many of a lag's pairs robust estimators use. By default 500,000."),
    Option("taper", "number", "SHARE", "The share of each side of a raster that the taper covers. By default 0.2."),
    Option("smoothing", "number", "METRES", "The bandwidth of the hall and kernel estimators."),
    Option("smoothing_kernel", "text", "NAME", "The kernel of the hall estimators. By default gaussian."),
    Option("truncate_from", "number", "METRES", "Where hall-truncated starts to fall."),
    Option("truncate_to", "number", "METRES", "Where hall-truncated reaches zero."),
    Option("correction", "text", "NAME", "How to make the estimate positive definite.",
           choices=("linear-shrinking", "nonlinear-shrinking", "kernel")),
    Option("shrink_map", "text", "", "The map of nonlinear shrinking. By default tanh.", choices=("tanh", "arctan")),
    Option("shrink_step", "number", "NUMBER", "The step of nonlinear shrinking. By default 0.05."),
    Option("kernel", "text", "NAME", "The kernel of the kernel correction. By default gaussian."),
    Option("kernel_range", "number", "METRES", "The range of that kernel. By default the last lag."),
)

# The groups below are arguments of single commands and methods. Each names the ones that it takes.

PROBABILITIES = (
    Option("exceed", "number", "VALUE", "Map the probability that a measurement exceeds this.",
           Box("Threshold to exceed", name="THRESHOLD"), everyday=True),
    Option("quantile", "number", "Q", "Map this quantile, between 0 and 1. 0.5 is the median, with truly dry areas.",
           Box("Quantile")),
)

_SEED = Option("seed", "integer", "N", "The same seed gives the same random draws.", Box("Seed"), default=0)

VALIDATING = (
    Option("methods", "text", "NAME", "A way to learn the variogram, such as auto (the default) or the family "
           "spherical. Repeat it to compare several.",
           Box("Methods", "The ways to learn the variogram that are to be compared.", default=list(USUAL_METHODS)),
           choices=METHODS, repeatable=True, everyday=True, flag="--method"),
    Option("scheme", "text", "", "loo, the default, hides one station at a time. kfold refits without random "
           "groups, and blocks without whole areas.",
           Box("Hide and predict", "Groups and areas are left out of the fit too. Whole areas are the fair test if the "
               "map has to cover ground far from any station."),
           choices=("loo", "kfold", "blocks"), everyday=True, default="loo"),
    Option("folds", "integer", "N", "The number of groups for kfold and blocks. By default 5.",
           Box("Number of groups or areas", "For hiding random groups or whole areas."), default=5, least=2),
    _SEED,
)

SIMULATING = (
    Option("count", "integer", "N", "The number of realisations.", Box("Realisations", default=10),
           everyday=True, default=1, least=1),
    _SEED,
    Option("noise", "yes_no", "", "By default each cell is a possible new measurement, as for std. Without noise it "
           "is the continuous surface alone.", Box("Include measurement noise"), default=True),
)

AVERAGING = (
    Option("zones", "polygons", "POLYGONS", "Catchments, districts or any other polygons, in any CRS.",
           Box("Zones, such as catchments"), more="In Python, a file, a GeoDataFrame or shapes.", everyday=True,
           required=True),
    Option("zones_layer", "text", "NAME", "The zones' layer, in a file with several."),
    Option("bands", "number", "METRES", "Split each zone into bands of elevation this high, and give their areas.",
           Box("Height of elevation bands, in metres"), everyday=True,
           more="The heights are those of `terrain` or the covariate `elevation`, and otherwise the built-in ones."),
    Option("wide", "switch", "", "Give a row for each step and a column for each zone, without the uncertainty.",
           Box("A column for each zone"), everyday=True),
)

DESIGNING = (
    Option("add", "integer", "N", "The number of new stations to find sites for. By default 5.",
           Box("New stations"), everyday=True, default=5, least=1),
)

WRITING = (
    Option("output", "output", "OUT", "The result, in the format that the suffix names.", everyday=True, required=True,
           flag="-o --output"),
    Option("uncertainty", "output", "STD.tif", "Also write the standard deviation.", everyday=True),
    Option("report", "output", "OUT.html", "Also write a report: maps, variogram and validation.", everyday=True),
    Option("plot", "output", "OUT.png", "Draw the empirical variogram as .png, .svg or .pdf.", everyday=True),
    Option("append", "switch", "", "Add the steps to the .nc or .zarr output, on its grid, in place of any that it has "
           "already.", default=False),
    Option("save_recipe", "output", "JOB.toml", "Also write the job as a file, for geocov run."),
    Option("cog", "switch", "", "Write Cloud-Optimized GeoTIFF at any size.", default=False),
    Option("as_json", "switch", "", "Print the validation's scores as JSON.", default=False, flag="--json"),
    Option("quiet", "switch", "", "Show notes and errors only.", default=False, flag="-q --quiet"),
    Option("verbose", "switch", "", "Also show the fit's statistics, such as its variogram.", everyday=True,
           default=False, flag="-v --verbose"),
)

#: `Styling`, and the file.
DRAWING = (
    Option("figure", "output", "MAP.png", "Also draw a map to publish, as .png, .pdf or .svg. Up to 12 steps become "
           "panels.", everyday=True),
    Option("title", "text", "TEXT", "The figure's title. By default the quantity and the period.",
           Box("Title of the figure")),
    Option("levels", "text", "LIMITS", "The limits of the figure's classes, such as 0,10,25,50, or at most how many "
           "there are.", Box("Classes of the figure, such as 0,10,25,50"), hint="int | str | Sequence[float]"),
    Option("borders", "polygons", "FILE", "Polygons or lines to draw on the figure, in any CRS.",
           Box("Borders on the figure", "Polygons, whose outlines are drawn."),
           more="In Python, a file, a GeoDataFrame or shapes."),
)

COMPUTING = (
    Option("chunks", "text", "", 'Makes a gridded result lazy, with Dask: a side in cells, "auto", or sizes by '
           "dimension.", python_only=True),
    Option("scheduler", "text", "ADDRESS", "Compute the map on this Dask scheduler."),
    Option("engine", "text", "", "The solver. pykrige is a check on the default, geocov's own.",
           more="It takes neither local kriging nor an interaction.", choices=("geocov", "pykrige")),
)

# fmt: on

#: The headings of --help and of the reference.
SECTIONS = {
    "Output": WRITING + PROBABILITIES,
    "Figure": DRAWING,
    "Validation": VALIDATING,
    "Simulation": SIMULATING,
    "Zones": AVERAGING,
    "New stations": DESIGNING,
    "Estimator": LAGS,
    "Where": PLACING,
    "Input": DATA + READING + MEANING + RECORDS + SELECTING,
    "Data sets": NAMING + RELATING + CHOOSING,
    "Totals and means": AGGREGATING + TIMING + ANOMALIES,
    "Model": COVARIATES + MODELLING + SOLVING,
    "Computing": COMPUTING,
}
OPTIONS = {option.name: option for section in SECTIONS.values() for option in section}

# What each kind of call takes.
OBSERVING = READING + RECORDS + SELECTING + AGGREGATING + TIMING
FIT = OBSERVING + ANOMALIES + MEANING + COVARIATES + MODELLING + SOLVING + NAMING + RELATING
INTERPOLATE = PLACING + CHOOSING + FIT
REUSE = SELECTING + COVARIATES + STAMPING + SOLVING + NAMING
PREDICT = PLACING + CHOOSING + REUSE + READING
EMPIRICAL = LAGS + OBSERVING


def named(*names: str) -> tuple[Option, ...]:
    return tuple(OPTIONS[name] for name in names)


def without(options: tuple[Option, ...], *names: str) -> tuple[Option, ...]:
    return tuple(option for option in options if option.name not in names)
