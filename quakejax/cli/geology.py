"""The options of `quakejax fit` that add geology to a model. It is no command itself."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option


@dataclass(frozen=True)
class GeologyOptions:
    """The fields of `quakejax.Geology`."""

    faults: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Fault traces (GeoJSON or shapefile). The background leans on their distance.",
        ),
    ] = None
    without_fault: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Leave out this fault, say one mapped after its earthquake. Repeatable."),
    ] = None
    fault_attribute: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="A number in the fault file, such as slip rate, as a covariate. Repeatable."
        ),
    ] = None
    raster: Annotated[
        list[str] | None,
        Option(
            metavar="FILE[:LAYER]",
            help="A map (GeoTIFF, netCDF, ASCII grid, table) as a covariate. Repeatable.",
        ),
    ] = None
    earlier_events: Annotated[
        Path | None,
        Option(metavar="FILE", help="A catalog whose M >= 6.5 before the first event give a covariate."),
    ] = None
    rupture_above: Annotated[
        float | None,
        Option(
            min=3, max=10, metavar="M", help="Events from this magnitude up rupture along the nearest fault."
        ),
    ] = None
    ruptures: Annotated[
        Path | None, Option(metavar="FILE", help="Mapped ruptures, as lines with a time or date attribute.")
    ] = None
    strain_transfer: Annotated[
        bool, Option("--strain-transfer", help="Let strain rise beyond the ends of a rupture.")
    ] = False
    b_map: Annotated[Path | None, Option(metavar="DIR", help="A result of bmap: b then varies in space.")] = (
        None
    )
    zones: Annotated[
        str | None,
        Option(
            metavar="N|FILE",
            help="Aftershock productivity, c and p vary among N zones, or a file's polygons.",
        ),
    ] = None
    drift: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Aftershock productivity, c and p change with time, in N steps."),
    ] = None
    loading: Annotated[
        str | None,
        Option(
            metavar="faults[:NAME]|FILE",
            help="Strain builds along the faults, by their slip rate NAME, or by a map of strain rate.",
        ),
    ] = None
    slow_slip: Annotated[
        Path | None,
        Option(metavar="FILE", help="Aseismic slip that releases strain: lines with start, end and slip."),
    ] = None
    starting_strain: Annotated[
        Path | None,
        Option(metavar="FILE", help="A catalog whose M >= 6.5 before the fit set the strain at its start."),
    ] = None

    def settings(self) -> dict[str, Any]:
        """The options that were given."""
        return {name: value for name, value in asdict(self).items() if value}
