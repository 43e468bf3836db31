"""The options that commands share. A command names a group as one parameter, and gets all its options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from quakejax.notices import say

if TYPE_CHECKING:
    from quakejax.io.results import ResultFolder
    from quakejax.selection import Selection

Files = Annotated[list[Path], Argument(metavar="FILE...", help="Catalog files, in any format that is read.")]
Seed = Annotated[int, Option(min=0, max=2**32 - 1, metavar="N", help="The same seed gives the same result.")]
RegionText = Annotated[
    str | None,
    Option(
        metavar="W,E,S,N|FILE",
        help="A box in degrees, corners as LON,LAT,..., or a GeoJSON polygon. Default: around the events.",
    ),
]
DepthRange = Annotated[
    str | None, Option(metavar="MIN,MAX", help="Keep events at these depths in km, as in 0,30. Default: all.")
]
Excluded = Annotated[
    str | None,
    Option(metavar="START/END,...", help="Leave out periods that the catalog lacks, as in 2010/2011."),
]


@dataclass(frozen=True)
class Reading:
    """How to read a file, where its content leaves doubt. The fields are `read_catalog`'s options."""

    columns: Annotated[
        str | None, Option(metavar="FIELD=NAME,...", help="Name the columns, as in time=Date,magnitude=ML.")
    ] = None
    time_zone: Annotated[
        str | None,
        Option(metavar="ZONE", help="The zone of times that name none, as in Asia/Tokyo or +09:00."),
    ] = None
    depth_unit: Annotated[Literal["km", "m"] | None, Option(help="The unit of the depths.")] = None
    day_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, Option(help="The order of day, month and year in dates.")
    ] = None
    keep_blasts: Annotated[
        bool, Option("--keep-blasts", help="Keep quarry blasts and other events that are not earthquakes.")
    ] = False
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Of text that is not Unicode or Western, as in cp932.")
    ] = None
    crs: Annotated[
        str | None, Option(metavar="CODE", help="The map grid of eastings and northings, as in EPSG:32611.")
    ] = None
    magnitude_types: Annotated[
        str | None, Option(metavar="TYPE,...", help="Keep only these, best first, as in Mw,ML. Default: all.")
    ] = None
    convert_magnitudes: Annotated[
        str | None,
        Option(metavar="TYPE=FORMULA,...", help="Convert magnitudes, as in 'ML=0.85*M+0.33' or all=M-0.1."),
    ] = None
    merge_duplicates: Annotated[
        str | None,
        Option(metavar="SECONDS,KM", help="Of events this near, as in 2,50, keep only the first listed."),
    ] = None
    skip_unreadable: Annotated[
        bool, Option("--skip-unreadable", help="Leave out the records that cannot be read, and list them.")
    ] = False


@dataclass(frozen=True)
class Selecting:
    """Which events to use. What is None is chosen from the data."""

    mc: Annotated[
        float | None, Option(metavar="M", help="The smallest magnitude used. Default: the estimated Mc.")
    ] = None
    bin_width: Annotated[
        float | None, Option(metavar="STEP", help="The magnitude step, 0 if continuous. Default: detected.")
    ] = None
    region: RegionText = None
    start: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="As in 1990 or 1990-06-01T12:00, UTC. Earlier events are history. Default: from the data.",
        ),
    ] = None
    end: Annotated[
        str | None, Option(metavar="TIME", help="Events from this time on are left out. Default: none is.")
    ] = None
    depth_range: DepthRange = None
    exclude: Excluded = None


@dataclass(frozen=True)
class Hardware:
    """Where and in what precision to compute."""

    device: Annotated[Literal["auto", "cpu", "gpu"], Option(help="auto takes a GPU if JAX finds one.")] = (
        "auto"
    )
    precision: Annotated[
        Literal["float32", "float64"], Option(help="Of the hot loops. Times and totals keep 64 bits in both.")
    ] = "float32"
    cpu_devices: Annotated[
        int | None,
        Option(
            min=1, max=256, metavar="N", help="CPU devices that share the work. Default: one a core, up to 4."
        ),
    ] = None

    @contextmanager
    def activate(self) -> Iterator[None]:
        import jax

        from quakejax.cli.runtime import start_jax

        start_jax(self.device, cpu_devices=self.cpu_devices)
        with jax.enable_x64(True):
            yield


@dataclass(frozen=True)
class Run(Hardware):
    """The options of a command that writes a result folder."""

    out: Annotated[
        Path | None, Option(metavar="DIR", help="The result folder. Default: a new one under results/.")
    ] = None
    seed: Seed = 0
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the result that is in the folder.")] = (
        False
    )
    resume: Annotated[bool, Option("--resume", help="Go on with a run that was stopped.")] = False

    @contextmanager
    def folder(
        self, kind: str, selected: "Selection | None" = None, settings: Mapping[str, Any] | None = None
    ) -> Iterator["ResultFolder"]:
        """The result folder, with the selection, its data and the command's own `settings` on record."""
        from quakejax.io.results import ResultFolder
        from quakejax.io.selections import record_selection
        from quakejax.selection import account

        settings = {
            **({} if selected is None else account.settings(selected)),
            "precision": self.precision,
            **(settings or {}),
        }
        with ResultFolder(
            self.out, kind, settings=settings, seed=self.seed, overwrite=self.overwrite, resume=self.resume
        ) as folder:
            if selected is not None:
                record_selection(selected, folder)
            yield folder
        report = folder.path / "report.html"
        say(f"Wrote {report if report.exists() else folder.path}")
