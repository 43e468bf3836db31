"""One of the processes that test_devices.py starts: sharded_run.py OUT DEVICES [PROCESS PORT]."""

import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.inference.devices import distribute, map_over_devices, sum_over_devices, to_host
from quakejax.inference.nuts import sample_nuts
from quakejax.workflows.backtest_workers import Workers

BLOCKS = np.random.default_rng(0).normal(size=(7, 5))


def block_log_likelihood(block, position):
    return -jnp.sum((block - position[0]) ** 2) * jnp.exp(-2 * position[1]) / 2 - len(block) * position[1]


def log_density(position, blocks):
    return sum_over_devices(block_log_likelihood, blocks, position)


def simulate(index, scale):
    return {"value": scale * jax.random.normal(jax.random.fold_in(jax.random.key(0), index), (3,))}


def answers():
    with jax.enable_x64(True):
        position = np.array([0.3, 0.1])
        value, gradients = jax.value_and_grad(log_density, argnums=(0, 1))(position, BLOCKS)
        placed = distribute(BLOCKS[:4])
        results = to_host(
            {
                "value": value,
                "gradient": gradients[0],
                "block_gradient": gradients[1],
                "placed": placed,
                "placed_value": log_density(position, placed),
                "simulated": map_over_devices(simulate, np.arange(5), np.array(2.0))["value"],
            }
        )
    draws = sample_nuts(log_density, BLOCKS, np.zeros(2), np.full(2, 0.02), chains=3, warmup=50, draws=30)
    return results | {"draws": draws["position"]}


def point_process_answers():
    """The exact likelihood over shared tiles, and the fast one over shared blocks."""
    random = np.random.default_rng(0)
    catalog = Catalog(*random.uniform((0, -117, 33, 3), (500, -116, 34, 4), (900, 4)).T)
    model = pp.holden(catalog, mc=3.0, region=Region.box(-117, -116, 33, 34), bin_width=0.1, strain=None)
    fast = pp.approximate(model.replace(whole_plane=True), pp.prepare(model, catalog, 0.0, 500.0))
    moved = {name: 1.05 * value for name, value in pp.parameters(model).items()}
    value, gradient = fast.value_and_gradient(moved)
    return np.array([value, *(gradient[name] * moved[name] for name in moved)])


def window_answers():
    """A backtest's workers: every host gets each window's arrays, and hears of a failure on any one."""

    def work(window):
        if window == 13:
            raise QuakejaxError("Unlucky.")
        drawn = map_over_devices(simulate, np.arange(window), np.array(2.0))["value"]
        return {"drawn": np.asarray(drawn), "device": np.array([each.id for each in drawn.devices()])}

    workers = Workers(spread=True)
    found = workers.map(work, [1, 2, 3])
    try:
        workers.map(work, [1, 2, 13])
    except QuakejaxError as error:
        failure = str(error)
    return {name: np.concatenate([each[name] for each in found.values()]) for name in found["1"]} | {
        "failure": failure
    }


def join_on_loopback(process, port):
    from jax._src.lib import _jax

    # Left alone, the collectives would listen on whatever address this machine's name has.
    _jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address,
        num_processes=2,
        process_id=process,
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
        initialization_timeout=120,
    )


if __name__ == "__main__":
    out, devices, *cluster = sys.argv[1:]
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", int(devices))
    if cluster:
        join_on_loopback(*map(int, cluster))
    np.savez(
        out,
        devices=jax.device_count(),
        point_process=point_process_answers(),
        **answers(),
        **window_answers(),
    )
