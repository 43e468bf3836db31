import json
import shutil

import numpy as np
import pyproj
import pytest
import shapefile

from quakejax.errors import QuakejaxError
from quakejax.geometry import Trace
from quakejax.io.traces import read_region, read_traces, trace_name, trace_number

LINE = [[-117.0, 33.0], [-116.5, 33.5]]


def feature(coordinates=LINE, kind="LineString"):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": {"name": "Cañón"}, "geometry": geometry}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_geojson_in_any_encoding(tmp_path, encoding):
    features = [
        feature(),
        feature([[[*point, 0.0] for point in LINE]], "MultiLineString"),
        feature(LINE[0], "Point"),
    ]
    path = tmp_path / "faults.json"
    path.write_text(json.dumps({"features": features}, ensure_ascii=False), encoding=encoding)
    assert [(trace.points.tolist(), trace_name(trace)) for trace in read_traces(path)] == [
        (LINE, "Cañón")
    ] * 2


def test_a_projected_shapefile_zipped_or_not(tmp_path):
    metres = [pyproj.Transformer.from_crs(4326, 32611, always_xy=True).transform(*point) for point in LINE]
    with shapefile.Writer(tmp_path / "layer" / "faults") as writer:
        writer.field("DIP", "N", decimal=1)
        writer.line([metres])
        writer.record(72.5)
    with pytest.raises(QuakejaxError, match="not degrees"):
        read_traces(tmp_path / "layer" / "faults.shp")
    (tmp_path / "layer" / "faults.prj").write_text(pyproj.CRS(32611).to_wkt("WKT1_ESRI"))
    for path in (
        tmp_path / "layer" / "faults.shp",
        shutil.make_archive(tmp_path / "all", "zip", tmp_path / "layer"),
    ):
        (trace,) = read_traces(path)
        np.testing.assert_allclose(trace.points, LINE)
        assert trace_number(trace, "dip") == 72.5


def test_attributes_as_numbers():
    attributes = {
        "Slip_Rate": " 3.5",
        "net": "(2.0,1,3)",
        "class": "1-5 mm/yr",
        "none": None,
        "flag": True,
        "zero": 0,
    }
    trace = Trace(np.array(LINE), attributes)
    assert [trace_number(trace, "none", name) for name in ("sliprate", "net", "zero")] == [3.5, 2.0, 0.0]
    assert np.isnan(trace_number(trace, "class", "flag", "absent"))
    assert trace_name(trace) == ""
    assert trace_name(Trace(trace.points, {"NAME": "San\xa0Jacinto \0"})) == "San Jacinto"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no lines"),
        ("lon,lat\n1,2", "neither GeoJSON"),
        (json.dumps([feature(), feature([[33, -117], [34, -116]])]), "feature 2: a latitude"),
        (json.dumps(feature([[1, None], [2, 3]])), "missing"),
        (json.dumps(feature([1, 2])), "not lists"),
    ],
)
def test_bad_files_are_explained(tmp_path, text, message):
    (tmp_path / "bad.geojson").write_text(text)
    with pytest.raises(QuakejaxError, match=message):
        read_traces(tmp_path / "bad.geojson")


def test_a_region_across_the_antimeridian(tmp_path):
    ring = [[179, -20], [-179, -20], [-179, -18], [179, -18], [179, -20]]
    (tmp_path / "region.geojson").write_text(json.dumps(feature([ring], "Polygon")))
    assert read_region(tmp_path / "region.geojson").bounds == (179, 181, -20, -18)


@pytest.mark.parametrize("name", ["faults_nshm23.geojson", "faults_cfm7.shp"])
def test_real_faults_have_names_and_dips(data_folder, name):
    traces = [trace for trace in read_traces(data_folder / name) if "San Andreas" in trace_name(trace)]
    assert len(traces) > 5
    assert np.nanmedian([trace_number(trace, "DipDeg", "wAvgDip") for trace in traces]) > 60
