"""Cheaper compiling, for code that a test runs only briefly. Compiling is half of the suite's time."""

from contextlib import contextmanager
from unittest.mock import patch

import jax
from jax._src import compiler

# JAX keeps what it compiled under each value apart, so no other test inherits slow code or loses its own.
_EFFORT = jax.make_user_context("usual")
_LEVEL, _SWITCH = "xla_backend_optimization_level", "jax_disable_most_optimizations"


@contextmanager
def hasty():
    """Nothing is optimised but the hot loops, which choose their own level."""
    before = jax.config.read(_SWITCH)
    jax.config.update(_SWITCH, True)
    try:
        with _EFFORT("hasty"):
            yield
    finally:
        jax.config.update(_SWITCH, before)


@contextmanager
def unoptimised():
    """Nor are those. That saves 60% of compiling, but a sum over pairs of events runs many times slower."""
    usual = compiler.get_compile_options

    def at_level_0(*arguments, env_options_overrides=None, **keywords):
        chosen = (env_options_overrides or {}) | {_LEVEL: 0}
        return usual(*arguments, env_options_overrides=chosen, **keywords)

    with patch.object(compiler, "get_compile_options", at_level_0), _EFFORT("none"):
        yield
