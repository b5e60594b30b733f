"""Wrote these files with the first geocov that had recipes and --append. They are never to be written again."""

import json
from pathlib import Path

import pandas as pd

from geocov.cli import main

table = pd.read_csv("../../../sample_rasters/victoria_daily.csv").dropna()
table = table[table.station.isin(table.station.unique()[::4])].drop(columns=["elevation", "tmin"])
table[table.time <= "2020-01-02"].to_csv("record.csv", index=False)
table[table.time == "2020-01-03"].to_csv("today.csv", index=False)
flags = (
    "--value tmax --value precip --units degC --units mm --method exponential --resolution 2 --statistics prediction"
)
for name in ("daily.zarr", "daily.nc"):
    main(f"interpolate record.csv {flags} --append -o {name} --save-recipe job.toml".split(), standalone_mode=False)
keys = {
    name: {flag.name: flag.option.kind for flag in command.params if hasattr(flag, "option")}
    for name, command in main.commands.items()
    if name != "run"
}
Path("keys.json").write_text(json.dumps(keys) + "\n")
