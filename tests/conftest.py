import functools
import gc
import os
from pathlib import Path
from unittest.mock import patch

import pytest

# Workers and the commands that tests start share compiled code. JAX reads these when it is imported.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # They share a GPU too.
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # Only a profiler would read them.
gc.set_threshold(50_000)  # Tracing makes millions of objects, and the default would scan them too often.

_SLOWEST_FIRST = ("studies", "test_docs.py", "released", "simulation", "spacetime")
_SLOW = ("studies/", "simulation/test_devices.py", "inference/test_devices.py")
_SLOW_CASES = (  # Each is one long case of a test whose other cases stay.
    "test_hamiltonian[gpu]",
    "test_blocked_gibbs[gpu]",
    "test_python_blocks_run[docs/gallery/hierarchy.md]",
)
_WITH_TRUE_PICTURES = ("test_docs.py", "test_reports.py")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the slow tests. The long ones start first, so that the workers finish together."""
    for item in items:
        file = item.path.relative_to(Path(__file__).parent).as_posix()
        if file.startswith(_SLOW) or item.name in _SLOW_CASES:
            item.add_marker(pytest.mark.slow)

    def rank(item):
        part = item.path.relative_to(Path(__file__).parent).parts[0]
        return _SLOWEST_FIRST.index(part) if part in _SLOWEST_FIRST else len(_SLOWEST_FIRST)

    items.sort(key=rank)


@pytest.fixture(scope="session", autouse=True)
def _same_start_for_every_test(tmp_path_factory):
    """Hide the developer's downloads, and start JAX before a command under test can add devices."""
    import jax

    jax.devices()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QUAKEJAX_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="module", autouse=True)
def _coarse_pictures_in_reports(request):
    """Each figure is still drawn and stored, but without the layout, which would draw it twice more."""
    from quakejax.reports import page, style

    if request.path.name in _WITH_TRUE_PICTURES:
        yield
        return
    add_figure = page.Report.add_figure

    @functools.wraps(add_figure)
    def coarsely(self, name, figure, caption):
        figure.set_layout_engine("none")
        with patch.dict(style._SETTINGS, {"savefig.dpi": 40}):
            add_figure(self, name, figure, caption)

    with patch.object(page.Report, "add_figure", coarsely):
        yield


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real catalogs, or a skip where there is none."""
    folder = Path(os.environ.get("QUAKEJAX_DATA", ""))
    if not (folder / "scedc_m3.csv").exists():
        pytest.skip("QUAKEJAX_DATA does not name a folder with the real catalogs")
    return folder.resolve()


@pytest.fixture
def x64():
    """64-bit mode for one test. The suite runs with it off, as a user's program does."""
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def gpu():
    """The first GPU, or a skip. Mark the test `gpu` too, so that the GPU workflow selects it."""
    import jax

    try:
        return jax.devices("gpu")[0]
    except RuntimeError:
        pytest.skip("JAX finds no GPU")
