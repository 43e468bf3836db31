"""`quakejax bmap`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from quakejax.cli.options import Files, Reading, Run, Selecting


@dataclass(frozen=True)
class Mapping:
    """How to make the map. What is None is chosen from the data."""

    faults: Annotated[
        Path | None, Option(metavar="FILE", help="Fault traces, GeoJSON or a shapefile. Default: none.")
    ] = None
    method: Annotated[
        Literal["exact", "moments"],
        Option(help="The exact likelihood, or the local moments of Holschneider et al."),
    ] = "exact"
    positive: Annotated[
        bool,
        Option("--positive", help="Use b-positive differences, against incompleteness after large events."),
    ] = False
    mc_correction: Annotated[
        float | None,
        Option(metavar="M", help="What Mc adds to the fullest bin nearby. Default: until b is stable."),
    ] = None
    cell_km: Annotated[
        float | None,
        Option(metavar="KM", help="The cells in which events are pooled. Default: by the region."),
    ] = None
    spacing: Annotated[
        float | None, Option(metavar="DEGREES", help="Of the output grid. Default: about 50,000 points.")
    ] = None
    split: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="Compare b, and test maps, across this time. Default: before the last quarter.",
        ),
    ] = None
    no_split: Annotated[bool, Option("--no-split", help="Make the map alone, which is much faster.")] = False
    memory_gb: Annotated[
        float | None,
        Option(metavar="GB", help="Refuse a map that needs more. Default: what the machine has."),
    ] = None
    prior_b: Annotated[
        str | None,
        Option(metavar="FILE", help="A raster of the b to return to far from events. Default: flat."),
    ] = None
    mean_with: Annotated[
        str | None,
        Option(metavar="FILE|faults", help="Fit a trend of b with a raster, or with the distance to faults."),
    ] = None
    amplitude_with: Annotated[
        str | None, Option(metavar="FILE|faults", help="Let b vary more, or less, with such a covariate.")
    ] = None


def command(files: Files, mapping: Mapping, selection: Selecting, reading: Reading, run: Run) -> None:
    """Map the b-value, with its uncertainty.

    Writes bvalue.csv, the grid bvalue.nc and a report. Without --mc, Mc is the catalog's completeness column,
    or is estimated by place and era. Events before --start are not used.
    """
    from quakejax.bvalue.samples import LEAST_EVENTS
    from quakejax.cli.loading import load_catalog
    from quakejax.workflows import BValues, fit

    recipe = BValues(**asdict(mapping))
    events = load_catalog(
        files, selection, reading, at_least=LEAST_EVENTS, cut_at_mc=False, prepare=recipe._prepared
    )
    with run.folder("bmap", events, asdict(mapping) | {"mc": selection.mc}) as folder:
        fit(recipe, events, seed=run.seed, folder=folder).write(folder)
