"""Untidy tables give the tidy one's catalog, or a message that names the cause."""

import re

import numpy as np
import pytest

from quakejax.errors import QuakejaxError
from quakejax.geometry import Projection, Region
from quakejax.io import inspect_catalog

HEADER = "time,latitude,longitude,depth,mag,place,type"
ROWS = [
    "2019-07-04T17:33:49Z,35.705,-117.504,10.5,6.4,Trona,earthquake",
    "2019-07-06T03:19:53Z,35.77,-117.599,8,7.1,Cañón,earthquake",
    "2019-07-06T03:47:53Z,35.901,-117.75,-0.5,5.5,Coso,earthquake",
]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
SEMICOLONS = CLEAN.replace(",", ";")

UNTIDY = {
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "blanks": CLEAN.replace(",", "   "),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "capitals": CLEAN.upper(),
    "units in headings": CLEAN.replace("latitude,longitude,depth", "Lat (°N),Long_deg,Focal Depth [km]"),
    "row of units": CLEAN.replace("type\n", "type\nUTC,deg,deg,km,,,\n"),
    "hemispheres": re.sub(r"(35\.\d+),-(117\.\d+)", r"\1°N,\2 W", CLEAN),
    "degrees west": CLEAN.replace("longitude", "Lon (W)").replace(",-117", ",117"),
    "0 to 360": re.sub(r"-117\.\d+", lambda x: f"{360 + float(x[0]):.3f}", CLEAN),
    "typographic minus": CLEAN.replace(",-", ",\N{MINUS SIGN}"),
    "metres with thousands": CLEAN.replace("10.5", '"10,500"')
    .replace(",8,", ',"8,000",')
    .replace("-0.5", "-500"),
    "titles": "Events by time, magnitude and place\nExported,2020-01-01\n\nsep=,\n" + CLEAN,
    "a title like a header": "Query by time and magnitude\nfrom 2019-01-01 to 2020-01-01, M 2.5\n" + CLEAN,
    "scales beside magnitudes": CLEAN.replace("6.4", "Mw 6.4").replace("7.1", "7.1ML"),
    "bare separators": CLEAN + ",,,,,,\n" * 5000,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,\n   \n"),
    "comments": CLEAN.replace("\n", "\n# checked\n"),
    "footer": CLEAN + "Total,,,18,19,,\nEnd of list\n",
    "joined files": "\n".join([HEADER, ROWS[0], HEADER, *ROWS[1:]]),
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    "separator at the end": "\n".join([HEADER, *(row + "," for row in ROWS)]),
    "comma in a place": CLEAN.replace("Trona", "Trona, CA"),
    "line break in a place": CLEAN.replace("Trona", '"Trona,\nCA"'),
    "blank before a quote": CLEAN.replace("Trona", ' "Trona, 5, CA"'),
    "old Mac": CLEAN.replace("\n", "\r"),
    "code fence": f"```csv\n{CLEAN}```\n",
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32")},
    **{
        f"{name} beyond Latin-1": CLEAN.replace("Trona", "上İzmir Крым").encode(name)
        for name in ("utf-16-le", "utf-16-be")
    },
}


@pytest.mark.parametrize("name", UNTIDY)
def test_untidy_files_give_the_same_catalog(read, name):
    clean = read(CLEAN)
    assert clean.magnitude.tolist() == [6.4, 7.1, 5.5]
    assert read(UNTIDY[name]).sha256() == clean.sha256()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",8,7.1", ",7.1", "line 3: the row has 6 cells and the header has 7"),
        ("35.77", "35,77", "line 3: the row has 8 cells.*decimal comma"),
        ("8,7.1", "7.1,18", "line 3: mag '18' is not a possible magnitude"),
        ("35.77", "about 35", "line 3: latitude 'about 35' is not a number"),
        ("35.77", "inf", "line 3: latitude 'inf' is not a number"),
        ("2019-07-06T03:19:53Z", "#VALUE!", "line 3: time '#VALUE!' is not a time"),
        ("latitude,longitude", "longitude,latitude", "line 2.*swapped.*--columns"),
        ("Trona", '"Trona', "line 2: a quotation mark is not closed"),
        ("5.5,Coso,earthquake\n", "5.", "line 4.*cut short"),
        (",8,", ",8000,", "line 3: depth '8000' is too deep.*--depth-unit"),
        (",mag,", ",size,", "no column for magnitude.*'size'.*--columns magnitude="),
        ("latitude", "y", "no column for latitude"),
        (HEADER, "", "no header.*--columns time=1"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(QuakejaxError, match=f"catalog.dat.*{message}"):
        read(CLEAN.replace(old, new))


def test_a_quote_left_open_in_the_last_column_swallows_no_rows(read):
    rows = [f"2019-01-0{day}T01:01:01,10,45,3,{place}" for day, place in ((1, '"A'), (2, "B"), (3, 'C"'))]
    with pytest.raises(QuakejaxError, match="line 2: a quotation mark"):
        read("\n".join(["time,lon,lat,mag,place", *rows]))


def test_line_numbers_count_titles_comments_and_empty_lines(read):
    with pytest.raises(QuakejaxError, match="line 8: mag 'x'"):
        read(f"Title\n\n{HEADER}\n{ROWS[0]}\n\n# note\n,,,,,,\n{ROWS[1].replace('7.1', 'x')}")


def test_every_record_is_kept_or_counted(inspect):
    edits = [("6.4", ""), ("6.4", "-999"), ("35.705", "NaN"), ("2019-07-04T17:33:49Z", ""), ("10.5", "")]
    edits += [("earthquake", kind) for kind in ("Quarry_Blast", "qb", "ice quake", "induced event", "swarm")]
    found = inspect("\n".join([HEADER, *(ROWS[0].replace(*edit) for edit in edits)]))
    assert found.left_out == {
        "ice quake": 1,
        "quarry blast": 2,
        "no magnitude": 2,
        "no time": 1,
        "no epicentre": 1,
    }
    assert found.catalog.magnitude.tolist() == [6.4] * 3
    assert np.isnan(found.catalog.depth).sum() == 1
    assert "'swarm'" in found.warnings[0]
    assert any("line 4" in warning and "no epicentre" in warning for warning in found.warnings)


def test_keep_blasts_and_a_magnitude_of_zero(read):
    text = CLEAN.replace("earthquake", "explosion", 1).replace("7.1", "0")
    assert read(text).magnitude.tolist() == [0, 5.5]
    assert read(text, keep_blasts=True).magnitude.tolist() == [6.4, 0, 5.5]


def test_columns_by_heading_or_position(read):
    clean = read(CLEAN).sha256()
    renamed = CLEAN.replace(HEADER, "When,Y,X,Z,Size,place,type")
    assert read(renamed, columns="time=when,lat=Y,lon=X,depth=Z,mag=Size").sha256() == clean
    numbers = {"time": 1, "latitude": 2, "longitude": 3, "depth": 4, "magnitude": 5}
    assert read("\n".join(ROWS), columns=numbers).sha256() == read(renamed, columns=numbers).sha256() == clean
    swapped = CLEAN.replace("latitude,longitude", "longitude,latitude")
    assert read(swapped, columns="latitude=longitude,longitude=latitude").sha256() == clean
    with pytest.raises(QuakejaxError, match="no column named 'ML'"):
        read(CLEAN, columns="magnitude=ML")
    with pytest.raises(QuakejaxError, match="Cannot use 'colour'"):
        read(CLEAN, columns="colour=place")


def test_depths_in_metres(inspect):
    text = "time,lon,lat,depth,mag\n2019-01-01T01:01,10,45,14400,3\n2019-01-02T01:01,10,45,300,3"
    found = inspect(text)
    assert found.catalog.depth.tolist() == [14.4, 0.3]
    assert re.search("read as metres.*--depth-unit", found.warnings[0])
    for quiet in (inspect(text, depth_unit="m"), inspect(text.replace("depth", "depth_m"))):
        assert (quiet.catalog.depth.tolist(), quiet.warnings) == ([14.4, 0.3], ())


def test_magnitude_types_and_columns(inspect):
    found = inspect("time,lon,lat,ML,Mw\n2019-01-01T01:01,10,45,3.1,0.0\n2019-01-02T01:01,10,45,4.1,4.3")
    assert found.catalog.magnitude.tolist() == [3.1, 4.3]
    assert found.magnitude_types == {"ml": 1, "mw": 1}
    assert "several magnitude columns" in found.warnings[0]
    assert "types are mixed" in found.warnings[1]
    one_scale = inspect(CLEAN.replace("earthquake", "Mww", 1).replace("earthquake", "mwr"))
    assert (len(one_scale.catalog), one_scale.warnings) == (3, ())


def test_times_and_magnitudes_alone(inspect):
    text = "time,magnitude\n2019-01-01T01:01,3\n2019-01-02T01:01,4"
    assert not inspect(text, need_locations=False).located
    with pytest.raises(QuakejaxError, match="no longitudes and latitudes"):
        inspect(text)


def test_the_antimeridian_is_no_edge(read):
    catalog = read("time,lon,lat,mag\n2019-01-01T01:01,179.9,0,3\n2019-01-02T01:01,180.1,0,3")
    assert catalog.longitude.tolist() == [179.9, -179.9]
    region = Region.around(catalog.longitude, catalog.latitude)
    assert region.bounds[1] - region.bounds[0] < 1
    x, _ = Projection(*region.centre).to_km(catalog.longitude, catalog.latitude)
    assert np.ptp(x) == pytest.approx(22.2, abs=0.1)


@pytest.fixture
def join(write):
    def join(*files):
        header = "id,time,lon,lat,mag\n"
        return inspect_catalog([write(header + "\n".join(rows), f"{n}.csv") for n, rows in enumerate(files)])

    return join


def test_files_that_overlap(join):
    first, second, third = (f",2019-01-0{day}T01:01:01,10,45,3" for day in (1, 2, 3))
    found = join([first, second], [second, third])
    assert (len(found.catalog), found.left_out) == (3, {"duplicate": 1})
    twins = join([first, first], [first, first])
    assert (len(twins.catalog), twins.left_out) == (2, {"duplicate": 2})
    assert "Possible duplicates were kept: 1" in twins.warnings[0]


def test_ids_and_duplicates(join):
    event = "1,2019-01-01T01:01:01,10,45,3"
    assert join([event, event]).left_out == {"duplicate": 1}
    assert join([event], ["1,2019-01-01T01:01:04,10.1,45,3.2"]).catalog.magnitude.tolist() == [3]
    assert len(join([event], ["1,2020-01-01T01:01:01,10,45,3"]).catalog) == 2
    other_agency = join([event], ["x9,2019-01-01T01:01:02,10.1,45,3.2"])
    assert len(other_agency.catalog) == 2
    assert "in another file" in other_agency.warnings[0]
