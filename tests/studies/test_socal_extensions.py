import pytest

from experiments import socal_extensions
from experiments.socal_extensions.variants import VARIANTS


@pytest.mark.usefixtures("hasty_compiler")
def test_socal_extensions(run_study, catalog, monkeypatch, capsys):
    """Each part's own fit is tested with that part, so most are only built here."""
    fit_and_score, built = socal_extensions._fit_and_score, {}

    def fit_and_build_the_rest(study, inputs, name, results):
        if not built:
            for key, variant in VARIANTS.items():
                if not key.startswith("plus"):
                    built[key] = variant.build(inputs, built.get(variant.base))
        return fit_and_score(study, inputs, name, results)

    monkeypatch.setattr(socal_extensions, "_fit_and_score", fit_and_build_the_rest)
    monkeypatch.setattr(
        socal_extensions, "VARIANTS", {name: VARIANTS[name] for name in ("holden", "b_in_time")}
    )
    result, page = run_study("socal_extensions")
    plain, varying = (result.summary["variants"][name] for name in ("holden", "b_in_time"))
    assert plain["n_events"] == len(catalog.select(start="1942", end="2000", mc=3.5))
    assert plain["expected_over_observed"] == pytest.approx(1, abs=0.3)
    assert varying["fit_gain"] > -0.1  # The models are nested.
    assert abs(varying["later_gain"]["value"]) < 0.05  # The catalog has one b.
    assert "What each part adds" in page and "hindsight" not in capsys.readouterr().err
    assert built["starting"].strain.earlier is not None and built["paper_strain"].tie is not None


def test_a_variant_brings_those_that_it_builds_on(capsys):
    assert socal_extensions._with_bases(["loading", "recovery"]) == ["holden", "strain", "loading"]
    assert socal_extensions.main(["--only", "nothing"]) != 0
    assert "no variant 'nothing'" in capsys.readouterr().err
