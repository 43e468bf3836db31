"""Stored fits, and files of published ETAS parameters.

A stored fit is `fit.json`, which names its components, and `fit.npz`, which holds its arrays.
"""

import json
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from quakejax.errors import QuakejaxError
from quakejax.geometry import Region, wrap_longitude
from quakejax.inference.chains import Draws, run_to_end
from quakejax.inference.nuts import Nuts
from quakejax.io.checkpoints import Checkpoint
from quakejax.io.components import check_numbers, decode, encode
from quakejax.io.results import ResultFolder, read_result
from quakejax.kernels.component import learnt_until
from quakejax.notices import warn
from quakejax.point_process import Fit, from_mizrahi, from_ogata, to_mizrahi, to_ogata
from quakejax.point_process.effects import mark_effects
from quakejax.point_process.fitting.stability import stored_fit_warnings
from quakejax.point_process.parameters import as_arrays, list_parameters
from quakejax.point_process.presets.etas import is_plain_etas
from quakejax.point_process.results import Origins
from quakejax.times import to_datetime64

_FIELDS = (
    "model",
    "start",
    "end",
    "method",
    "n_events",
    "sd",
    "draws",
    "sample_stats",
    "log_likelihood",
    "likelihood_error",
    "branching_ratio",
    "stability",
    "converged",
    "like_prior",
    "prior_quantiles",
    "warnings",
)


def summarise_fit(fit: Fit) -> dict[str, Any]:
    """A fit's entries in summary.json."""
    names = (
        "method",
        "n_events",
        "log_likelihood",
        "likelihood_error",
        "branching_ratio",
        "stability",
        "aftershock_share",
    )
    table = fit.table()
    for name, (_, mark) in mark_effects(fit.model).items():
        table[name]["mark"] = mark
    summary = {"model": fit.model.name, "parameters": table}
    summary |= {name: getattr(fit, name) for name in (*names, "converged", "warnings")}
    if fit.networks:
        summary["networks"] = fit.networks
    if (diagnostics := fit.diagnostics) is not None:
        summary |= {"diagnostics": diagnostics.summary(), "like_prior": fit.like_prior}
    if is_plain_etas(fit.model):
        summary |= {"ogata": to_ogata(fit.model), "mizrahi": to_mizrahi(fit.model)}
    return summary


def write_fit(fit: Fit, folder: str | Path | ResultFolder, *, overwrite: bool = False) -> None:
    """Store a fit as a new result folder, or within one that is being written."""
    if not isinstance(folder, ResultFolder):
        with ResultFolder(folder, "fit", overwrite=overwrite) as opened:
            opened.summary |= summarise_fit(fit)
            write_fit(fit, opened)
        return
    arrays: dict[str, np.ndarray] = {}
    content = {name: encode(getattr(fit, name), arrays, name) for name in _FIELDS}
    content["origins"] = encode(None if fit.origins is None else fit.origins._asdict(), arrays, "origins")
    folder.write_json("fit.json", content)
    folder.write_arrays("fit.npz", arrays)
    if fit.chains:
        units = {entry.name: entry.spec.unit for entry in list_parameters(fit.model)}
        folder.write_posterior(fit.chains, sample_stats=fit.sample_stats, units=units)


def write_origins(fit: Fit, folder: ResultFolder, name: str = "events.csv") -> None:
    """Each event's background probability and likeliest parent. Events count from 1; history has neither."""
    origins = fit.origins
    assert origins is not None
    has_parent = np.isfinite(origins.background_probability) & (origins.parent >= 0)
    columns: dict[str, Any] = {
        "event": np.arange(1, len(origins.time) + 1),
        "time": to_datetime64(origins.time),
        **fit.model.region.frame.columns(wrap_longitude(origins.longitude).round(9), origins.latitude),
        "magnitude": origins.magnitude.round(9),
        "background_probability": origins.background_probability.round(6),
        "parent": np.where(has_parent, origins.parent + 1, None),  # type: ignore[call-overload]
        "parent_probability": np.where(has_parent, origins.parent_probability, np.nan).round(6),
        "expected_aftershocks": origins.offspring.round(6),
    }
    folder.write_table(name, columns)


def checkpointed(checkpoint: Checkpoint) -> Callable[[Nuts], Draws]:
    """A `run_sampler` for `quakejax.point_process.fit` that saves its chunks, and goes on from saved ones."""
    return lambda sampler: run_to_end(sampler, checkpoint).draws


def read_fit(path: str | Path, *, mc: float | None = None, region: Region | None = None) -> Fit:
    """Open a stored fit, or a JSON or TOML file of ETAS parameters in Mizrahi's or Ogata's notation.

    "FILE.json:NAME" picks one of several sets in a file. A parameter file needs `mc` and `region`, from the
    arguments or from entries of its own; it may also give `b` or `beta`, `bin_width` and `max_magnitude`.
    """
    file, _, name = str(path).rpartition(":")
    if not Path(path).exists() and Path(file).is_file():
        return _read_parameters(Path(file), name, mc, region)
    if Path(path).is_file():
        return _read_parameters(Path(path), None, mc, region)
    result = read_result(path)
    if not result.has("fit.json"):
        raise QuakejaxError(f"{path} holds the result of {result.summary.get('kind')}, which is not a fit.")
    content, arrays = result.read_json("fit.json"), result.read_arrays("fit.npz")
    try:
        fields = {key: decode(content[key], arrays) for key in (*_FIELDS, "origins") if key in content}
        check_numbers(Fit, fields)
        fitted_until = fields["end"] if np.isfinite(fields["end"]) else None  # 0.1.0 stored no other record.
        fields["model"] = learnt_until(as_arrays(fields["model"]), fitted_until)
        fields["origins"] = None if fields["origins"] is None else Origins(**fields["origins"])
        fit = Fit(**fields)
        own_mc, own_region = fit.model.magnitudes.mc, fit.model.region
    except QuakejaxError as error:
        raise QuakejaxError(f"Cannot open the fit in {path}: {error}") from None
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise QuakejaxError(f"{result.path / 'fit.json'} is damaged ({error!r}). Repeat the fit.") from None
    if mc is not None and abs(mc - own_mc) > 1e-6:
        raise QuakejaxError(
            f"The fit in {path} is for M >= {own_mc:g}, not {mc:g}. Leave out --mc, or fit again."
        )
    if region is not None and not region.polygon.equals(own_region.polygon):
        raise QuakejaxError(
            f"The fit in {path} is for the region {own_region}. Leave out --region, or fit again."
        )
    warn(*stored_fit_warnings(fit))
    return fit


def read_settings(path: str | Path) -> dict[str, Any]:
    """A user's TOML or JSON file."""
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
        content = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except OSError as error:
        raise QuakejaxError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise QuakejaxError(f"{path} is neither JSON nor TOML: {error}.") from None
    return content


def read_priors(path: str | Path) -> dict[str, Any]:
    """Priors by parameter name, from the top of a settings file or from its table `priors`."""
    content = read_settings(path)
    priors = content.get("priors", content)
    if not isinstance(priors, dict) or not priors or (priors is not content and len(content) > 1):
        raise QuakejaxError(f'{path} must hold priors and nothing else, such as p = ["Normal", 1.1, 0.2].')
    return priors


def _read_parameters(path: Path, name: str | None, mc: float | None, region: Region | None) -> Fit:
    content = read_settings(path)
    if "format_version" in content and "model" in content:
        return read_fit(path.parent, mc=mc, region=region)
    sets = [key for key, item in content.items() if isinstance(item, Mapping) and _notation(_flat(item))]
    if name is not None and name not in sets:
        raise QuakejaxError(
            f"{path} has no set of parameters named {name!r}. It has: {', '.join(sets) or 'none'}."
        )
    values = _flat(content if name is None else content[name])
    if (notation := _notation(values)) is None:
        advice = f" Name one of its sets ({', '.join(sets)}), as in {path}:{sets[0]}." if sets else ""
        raise QuakejaxError(f"{path} is not a fit, nor one set of ETAS parameters.{advice}")
    try:
        mc = values.get("mc") if mc is None else mc
        if region is None and "region" in values:
            region = (
                Region.box(*values["region"]) if np.ndim(values["region"]) == 1 else Region(values["region"])
            )
        if mc is None or region is None:
            raise QuakejaxError(
                "Parameters hold only for their threshold and region: give --mc and --region."
            )
        options = {key: float(values[key]) for key in ("b", "bin_width", "max_magnitude") if key in values}
        options |= {"b": float(values["beta"]) / np.log(10)} if "beta" in values else {}
        model = notation(values, mc=float(mc), region=region, **options)
    except (QuakejaxError, TypeError, ValueError) as error:
        raise QuakejaxError(f"{path}: {error}") from None
    warnings = () if "b" in options else (f"{path} gives no b-value, so b is taken as 1.",)
    return Fit(model=as_arrays(model), start=np.nan, end=np.nan, method="given", warnings=warnings)


def _flat(content: Mapping[str, Any]) -> dict[str, Any]:
    inner = content.get("final_parameters", content.get("parameters"))
    return {**content, **inner} if isinstance(inner, Mapping) else dict(content)


def _notation(values: Mapping[str, Any]) -> Any:
    return from_mizrahi if "log10_k0" in values else from_ogata if {"K", "A"} & set(values) else None
