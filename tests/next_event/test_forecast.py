"""The real-time forecast: its jitted step, its fast paths against plain ones, and its causality."""

import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.evaluation import information_gain
from quakejax.geometry import Grid
from quakejax.next_event import Division, Smoothing, evaluate, fit_next_event, init, step_forecast, update
from quakejax.next_event.analogues import count_analogues
from quakejax.next_event.events import Moment
from quakejax.next_event.state import states_after


def stream(model, first_zone, gaps, zones, large):
    """The state after each event, and the hazard and the zones' shares half a day later."""

    def step(state, event):
        state = update(state, *event)
        return state, (state, model.hazard.rate(state, 0.5), model.location.shares(state, 0.5))

    return jax.lax.scan(step, init(first_zone), (gaps, zones, large))[1]


def stream_inputs(model):
    events = model.training.before(3000)
    zone = model.zones_of(events)
    return zone[0], events.gap[:-1], zone[1:], events.large[1:]


@pytest.mark.parametrize("wide", [False, True])
def test_the_step_agrees_with_the_look_up(model, wide):
    events = model.training.before(3000)
    with jax.enable_x64(wide):
        states, rates, shares = jax.tree.map(np.asarray, stream(model, *stream_inputs(model)))
    which, quiet = np.arange(1, len(events)), np.full(len(events) - 1, 0.5)
    expected = states_after(events, model.zones_of(events), which)
    assert states.count.max() > states.lags.shape[1]
    for found, wanted in zip(states, expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-5, atol=1e-9)
    assert_allclose(
        np.log(rates), model.hazard.log_rates(events.moments(which, quiet, model.hazard.window)), atol=1e-5
    )
    location, zone = model.location, which % len(model.location.zones)
    density = location.log_density(expected, quiet, zone, location.weights)
    assert_allclose(np.log(shares[which - 1, zone] / location.zones.area[zone]), density, atol=1e-4)
    assert_allclose(shares.sum(axis=1), 1, rtol=1e-5)


def test_the_kernels_lower_for_cuda(model):
    now = Moment(*np.float32([3, 1, 2, 0.5]))
    for kernel, arguments in (
        (jax.jit(lambda *events: stream(model, *events)), stream_inputs(model)),
        (count_analogues, (model.analogues.past, now, np.float32([1, 7]), np.float32([1, 1]))),
    ):
        assert "callback" not in jax.export.export(kernel, platforms=["cuda"])(*arguments).mlir_module()


@pytest.mark.gpu
def test_a_gpu_agrees_with_the_cpu(model, clustered, gpu):
    answers = []
    for device in (jax.devices("cpu")[0], gpu):
        with jax.default_device(device):
            answers.append(model.timeline(clustered, np.arange(12_000, 13_000, 10)).probability)
    assert_allclose(*answers, rtol=1e-3)


def test_the_hazards_integral_matches_quadrature(model):
    events, hazard = model.training.before(1000), model.hazard
    skip = np.where(np.arange(len(events)) % 2, events.gap / 3, 0.0)
    found = hazard.integrals(events, skip)
    for k in range(0, len(events), 13):
        marks = skip[k] + (events.gap[k] - skip[k]) * np.append(0, np.geomspace(1e-9, 1, 20_000))
        middles = (marks[1:] + marks[:-1]) / 2
        rates = np.exp(hazard.log_rates(events.moments(np.full(len(middles), k), middles, hazard.window)))
        assert found[k] == pytest.approx(rates @ np.diff(marks), rel=1e-3)


def test_analogues_match_a_plain_loop(model):
    events, window, (by_age, by_pace) = model.training, model.hazard.window, model.analogues.bandwidths
    age, duration, count, quiet, horizon = 20.0, 2.0, window, 1.5, 7.0
    time, large, hits, total = events.time, np.flatnonzero(events.large), 0.0, 0.0
    for i in range(len(time)):
        opener, later = large[large <= i][-1], large[large > i]
        gap = (time[i + 1] if i + 1 < len(time) else events.end) - time[i]
        if gap > quiet and time[i] + quiet + horizon <= events.end:
            first = max(opener, i - window)
            pace = (time[i] - time[first] + quiet) / (i - first + 1)
            in_age = np.log10((time[i] - time[opener] + quiet) / (age + quiet)) / by_age
            in_pace = np.log10(pace / ((duration + quiet) / (count + 1))) / by_pace
            weight = np.exp(-(in_age**2 + in_pace**2) / 2)
            total += weight
            hits += weight * (len(later) and time[later[0]] - time[i] <= quiet + horizon)
    found = model.analogues.count(
        Moment(*np.array([[age], [duration], [count], [quiet]])), np.array([[horizon]])
    )
    assert_allclose([found[0].sum(), found[1].sum()], [hits, total], rtol=1e-3)


def test_a_forecast_is_coherent(model, clustered):
    found = model.forecast(clustered, 15_000)
    chance, low, high = found.probability
    assert 0 < low < chance < high < 1
    assert found.zone_probability.sum() == pytest.approx(chance)
    assert ((found.zone_low <= found.zone_probability) & (found.zone_probability <= found.zone_high)).all()
    assert (found.zone_low < found.zone_high).all()
    assert model.timeline(clustered, [15_000]).probability == pytest.approx(chance, rel=1e-5)
    shorter, longer = (model.forecast(clustered, 15_000, horizon=days).probability.value for days in (1, 30))
    assert shorter < chance < longer


def test_a_swarm_raises_the_chance_where_it_is(model, clustered):
    state, quiet = model.state_at(clustered, 15_000)
    before = model.forecast_from(state, quiet + 20)
    for gap in (quiet + 20, 0.01, 0.01, 0.01):
        state = update(state, gap, 17, False)
    during, after = (model.forecast_from(state, days) for days in (0.001, 20))
    assert during.small_events == before.small_events + 4
    assert during.rate > 10 * max(before.rate, after.rate)
    assert during.probability.value > max(before.probability.value, after.probability.value)
    assert np.argmax(during.zone_probability) == 17


def test_nothing_comes_from_the_future(clustered):
    time = np.floor(clustered.time * 24) / 24  # Rounded, so that the breaking of ties is tested too.
    known = Catalog(time, clustered.longitude, clustered.latitude, clustered.magnitude).select(end=3600)
    later = known.time >= 3000
    altered = Catalog(known.time, known.longitude + 2 * later, known.latitude, known.magnitude + later)
    answers = []
    for catalog in (known, altered):
        model = fit_next_event(catalog, small=3, large=4, end=2500, zones=Division("learnt", 10))
        grid = Grid.in_km(model.region, 100)
        answers.append(
            (
                model.forecast(catalog, 3000).zone_high,
                model.timeline(catalog, [2600, 3000, 3500]).probability[:2],
                step_forecast(model, catalog, edges=[2993, 3000, 3007, 3014], grid=grid).probability[:2],
            )
        )
    for first, second in zip(*answers, strict=True):
        assert_array_equal(first, second)
    with pytest.raises(QuakejaxError, match="cannot forecast from"):
        model.forecast(known, 2499)


def test_times_rounded_to_days_do_not_pass_for_clustering(poisson_catalog):
    exact = poisson_catalog(6000)
    catalog = Catalog(np.floor(exact.time), exact.longitude, exact.latitude, exact.magnitude)
    model = fit_next_event(catalog, small=3, large=4, end=3000, zones=None, smoothing=Smoothing(2, 0.3))
    assert evaluate(model, catalog, end=6000).all.gains["time"]["poisson"].low <= 0


def test_the_forecast_by_cell_and_step_is_calibrated_and_has_skill(model, clustered, region):
    grid = Grid(-119.25, 33, 0.25, 8, 13)
    found = step_forecast(model, clustered, edges=np.arange(12_000, 20_000, 7.0), grid=grid)
    assert not found.active.reshape(grid.shape)[:, 0].any()
    assert found.probability.sum() == pytest.approx(found.observed(clustered).sum(), rel=0.2)
    constant = replace(
        found, probability=np.broadcast_to(found.probability.mean(axis=0), found.probability.shape)
    )
    assert information_gain(found, constant, clustered).low > 0


def test_too_few_large_events_name_a_threshold_that_works(clustered):
    settings = {"small": 3, "end": 2000, "zones": None}
    with pytest.raises(QuakejaxError, match="Too few events of M >= 6") as refusal:
        fit_next_event(clustered, large=6, **settings)
    named = float(re.search(r"threshold of (\S+) would work", str(refusal.value))[1])
    assert fit_next_event(clustered, large=named, **settings).training.large.sum() >= 20
    with pytest.raises(QuakejaxError, match="Too few"):
        fit_next_event(clustered, large=named + 0.1, **settings)
    with pytest.raises(QuakejaxError, match="No threshold would work"):
        fit_next_event(clustered[:10], large=4, **settings)


@pytest.mark.parametrize(
    "bad",
    [
        {"horizon": 0},
        {"horizon": np.nan},
        {"window": 0},
        {"large": 3},
        {"zones": "hexagons"},
        {"end": np.inf},
    ],
)
def test_bad_settings_are_refused(clustered, bad):
    with pytest.raises(QuakejaxError):
        fit_next_event(clustered, **{"small": 3, "large": 4, "end": 2000, "zones": None} | bad)


@pytest.mark.parametrize("oddity", ["one epicentre", "tied times", "no small events", "one burst"])
def test_the_smallest_and_oddest_catalogs_give_finite_answers(poisson_catalog, region, oddity):
    plain = poisson_catalog(100)[:78]
    time, longitude, latitude = plain.time, plain.longitude, plain.latitude
    if oddity == "one epicentre":
        longitude, latitude = np.full(78, -117.0), np.full(78, 34.0)
    elif oddity == "tied times":
        time = np.repeat(time[::6], 6)
    elif oddity == "one burst":
        time = np.append(time[:60] * 1e-6, time[60:])
    magnitude = np.resize([5.0] if oddity == "no small events" else [5.0, 3.0, 3.0], 78)
    catalog = Catalog(time, longitude, latitude, magnitude)
    model = fit_next_event(
        catalog, small=3, large=5, end=time[60], region=region, zones=Division("learnt", 9), horizon=1
    )
    gains = evaluate(model, catalog, end=101, early=1).all.gains
    assert np.isfinite([gain.value for part in gains.values() for gain in part.values()]).all()
    found = model.forecast(catalog, 1e5)
    assert 0 <= found.probability.low <= found.probability.high <= 1
    assert np.isfinite(found.zone_high).all()
