"""The options of `quakejax fit` that let a model change with time. It is no command itself."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

from typer import Option


@dataclass(frozen=True)
class InTimeOptions:
    """The fields of `quakejax.InTime`."""

    latent_rate: Annotated[
        bool, Option("--latent-rate", help="The background follows a smooth curve, as in a swarm.")
    ] = False
    covariate: Annotated[
        list[str] | None,
        Option(
            metavar="FILE[:COLUMN]",
            help="A series, such as injection rate, that drives the background with a lag. Repeatable.",
        ),
    ] = None
    response: Annotated[
        Literal["proportional", "exponential"] | None,
        Option(help="Of the background to a covariate. Default: proportional, unless a value is negative."),
    ] = None
    varying_b: Annotated[bool, Option("--varying-b", help="The b-value follows a smooth curve in time.")] = (
        False
    )
    timescale: Annotated[
        float | None, Option(metavar="DAYS", help="Of those two curves. Default: from the data.")
    ] = None

    def settings(self) -> dict[str, Any]:
        """The options that were given."""
        return {name: value for name, value in asdict(self).items() if value}
