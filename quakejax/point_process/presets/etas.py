"""The ETAS model of Mizrahi et al., which is the baseline of EarthquakeNPP, and its other notations.

    lambda = mu/area + sum k e^(alpha m') (dt + c)^-p e^(-dt/tau) rho D^rho / (pi (r^2 + D)^(1 + rho))

with D = d e^(gamma m'), and m' the magnitude above the lower edge of the lowest bin. Days and km.
"""

from collections.abc import Mapping

import numpy as np

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.kernels.background import MapBackground
from quakejax.kernels.component import learnt_until
from quakejax.kernels.distance import Kilometres
from quakejax.kernels.magnitude import GutenbergRichter
from quakejax.kernels.productivity import ExponentialProductivity
from quakejax.kernels.spatial import PowerLaw
from quakejax.kernels.temporal import TaperedOmori
from quakejax.kernels.trigger import Trigger
from quakejax.point_process.depths import with_usual_depths
from quakejax.point_process.margin import USUAL_MARGIN_KM
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import parameters, with_parameters
from quakejax.point_process.presets.setting import Setting
from quakejax.point_process.presets.time_alone import in_time_alone
from quakejax.times import TimeLike

MIZRAHI_NAMES = ("log10_mu", "log10_k0", "a", "log10_c", "omega", "log10_tau", "log10_d", "gamma", "rho")
OGATA_NAMES = ("mu", "K", "alpha", "c", "p", "D", "q", "gamma")
_MIZRAHI_RADIUS_KM = 6378.1
_NO_TAPER_DAYS = 1e12


def etas(
    catalog: Catalog,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    *,
    mc: float | None = None,
    region: Region | None = None,
    bin_width: float | None = None,
    max_magnitude: float | None = None,
    tapered: bool = False,
) -> PointProcess:
    """ETAS with a uniform background and start values for the events in [start, end).

    Whatever is None is chosen from the events before `end`. `max_magnitude` is a hard limit, or the corner of
    a taper if `tapered`. Events near the region trigger inside it; `.replace(margin=0)` turns that off.
    A catalog without places gets the model in time alone.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_catalog
        >>> catalog = example_catalog().select(start="2005")
        >>> model = pp.etas(catalog, end="2015", mc=3.0)
        >>> sorted(pp.parameters(model))
        ['alpha', 'b', 'c', 'd', 'gamma', 'k', 'mu', 'p', 'rho', 'tau']
    """
    setting = Setting.of(catalog, start, end, mc, region, bin_width, max_magnitude, tapered)
    model = _assemble(setting.region, setting.magnitudes, Kilometres(setting.region.centre))
    narrowest = setting.location_error_km() ** 2
    values = {
        "mu": 0.3 * setting.rate,
        "k": setting.amplitude_for(0.7, 1.0, setting.magnitudes.lowest, 13.0),
        "d": max(4 * narrowest, 0.3 * 10 ** (0.6 * (setting.magnitudes.mc - 3))),
    }
    model = with_parameters(model.replace(bounds=(("d", narrowest, 1e5),), margin=USUAL_MARGIN_KM), values)
    if not setting.region.frame.has_places:
        model = in_time_alone(model, "etas")
    return learnt_until(with_usual_depths(model, setting.events), setting.end)


def from_mizrahi(
    values: Mapping[str, float],
    *,
    mc: float,
    region: Region,
    b: float = 1.0,
    bin_width: float = 0.1,
    max_magnitude: float = 8.0,
) -> PointProcess:
    """ETAS from parameters named as in Mizrahi et al. and EarthquakeNPP (`log10_mu`, `log10_k0`, `a`, ...).

    As there, mu is per day and km^2, and aftershocks count on the whole plane.
    """
    log_mu, log_k0, a, log_c, omega, log_tau, log_d, gamma, rho = _required(values, MIZRAHI_NAMES)
    law = GutenbergRichter(float(mc), float(bin_width), b, float(max_magnitude))
    model = _assemble(region, law, Kilometres(region.centre, _MIZRAHI_RADIUS_KM)).replace(whole_plane=True)
    ours = {"mu": 10**log_mu * np.sum(model.background.area), "k": 10 ** (log_k0 - rho * log_d) * np.pi / rho}
    ours |= {"alpha": a - gamma * rho, "c": 10**log_c, "p": 1 + omega, "tau": 10**log_tau}
    return with_parameters(model, ours | {"d": 10**log_d, "gamma": gamma, "rho": rho})


def to_mizrahi(model: PointProcess) -> dict[str, float]:
    """The inverse of `from_mizrahi`, for an `etas` model."""
    mu, k, alpha, c, p, tau, d, gamma, rho = _own_parameters(model)
    log_mu, log_k0 = np.log10([mu / np.sum(model.background.area), k * rho * d**rho / np.pi])
    theirs = (log_mu, log_k0, alpha + gamma * rho, np.log10(c), p - 1, np.log10(tau), np.log10(d), gamma, rho)
    return dict(zip(MIZRAHI_NAMES, map(float, theirs), strict=True))


def from_ogata(
    values: Mapping[str, float],
    *,
    mc: float,
    region: Region,
    b: float = 1.0,
    bin_width: float = 0.1,
    max_magnitude: float = 8.0,
) -> PointProcess:
    """ETAS from the form of Ogata (1998), with mu in events per day in the region and D in km^2:

        K e^(alpha (m - mc)) (dt + c)^-p (q - 1)/(pi S) (1 + r^2/S)^-q,   S = D e^(gamma (m - mc))

    `A` may stand for K = A (p - 1) c^(p - 1). An optional `tau` tapers the Omori law.
    """
    if "K" not in values and "A" in values:
        amplitude, c, p = _required(values, ("A", "c", "p"))
        values = {**values, "K": amplitude * (p - 1) * c ** (p - 1)}
    mu, amplitude, alpha, c, p, width, q, gamma = _required(values, OGATA_NAMES)
    law = GutenbergRichter(float(mc), float(bin_width), b, float(max_magnitude))
    ours = {"mu": mu, "k": amplitude * np.exp(-alpha * bin_width / 2), "alpha": alpha, "c": c, "p": p}
    ours |= {"tau": values.get("tau", _NO_TAPER_DAYS), "d": width * np.exp(-gamma * bin_width / 2)}
    return with_parameters(
        _assemble(region, law, Kilometres(region.centre)), ours | {"gamma": gamma, "rho": q - 1}
    )


def to_ogata(model: PointProcess) -> dict[str, float]:
    """The inverse of `from_ogata`, with `tau`, and with `A` where p > 1 gives it a meaning."""
    mu, k, alpha, c, p, tau, d, gamma, rho = _own_parameters(model)
    half = model.magnitudes.bin_width / 2
    theirs = (mu, k * np.exp(alpha * half), alpha, c, p, d * np.exp(gamma * half), 1 + rho, gamma)
    named = dict(zip(OGATA_NAMES, map(float, theirs), strict=True)) | {"tau": tau}
    return named | ({"A": named["K"] * c ** (1 - p) / (p - 1)} if p > 1 else {})


def _assemble(region: Region, magnitudes: GutenbergRichter, distance: Kilometres) -> PointProcess:
    reference = magnitudes.lowest
    trigger = Trigger(
        ExponentialProductivity(reference=reference), TaperedOmori(), PowerLaw(reference=reference)
    )
    background = MapBackground.uniform(region, distance, 1.0)
    return PointProcess(region, distance, magnitudes, background, (trigger,), name="etas")


def is_plain_etas(model: PointProcess) -> bool:
    """Whether it has the other notations. A variant may have kept the name."""
    parts = [(type(t.productivity), type(t.temporal), type(t.spatial), t.modifiers) for t in model.triggers]
    return model.name == "etas" and parts == [(ExponentialProductivity, TaperedOmori, PowerLaw, ())]


def _own_parameters(model: PointProcess) -> list[float]:
    if not is_plain_etas(model):
        what = "has other kernels" if model.name == "etas" else f"is {model.name}"
        raise QuakejaxError(f"Only an etas model has this form, and this one {what}.")
    return _required(parameters(model), ("mu", "k", "alpha", "c", "p", "tau", "d", "gamma", "rho"))


def _required(values: Mapping[str, float], names: tuple[str, ...]) -> list[float]:
    numbers = []
    for name in names:
        try:
            numbers.append(float(values[name]))
        except (KeyError, TypeError, ValueError):
            numbers.append(np.nan)
        if not np.isfinite(numbers[-1]):
            raise QuakejaxError(
                f"The parameter {name} is missing or is no number. Needed: {', '.join(names)}."
            )
    return numbers
