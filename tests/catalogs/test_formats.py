"""One made-up event in every format, and what is peculiar to each."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from quakejax.errors import QuakejaxError
from quakejax.io import inspect_catalog, read_catalog
from quakejax.times import format_time

EVENT = ("2011-03-04T05:06:07.8", -116.5, 33.25, 12.5, 3.4)
ISO = EVENT[0]
CSV = f"time,longitude,latitude,depth,magnitude\n{ISO},-116.5,33.25,12.5,3.4\n"
JMA = "J2011030414060780 004 331500 009-1163000 009 125004634V   511   6229SOMEWHERE                17K"
NDK = """PDEW 2011/03/04 05:06:60.0  33.00 -116.00  10.0 3.3 0.0 SOMEWHERE
C201103040506A   B:111  195  40 S:136  279  50 M:  0    0   0 CMT: 0 TRIHD:  1.3
CENTROID:    -52.2 0.1  33.25 0.01 -116.50 0.01  12.5  0.7 FREE S-20130603104822
21  0.714 0.023 -1.320 0.027  0.610 0.029  1.010 0.020  1.390 0.020  0.486 0.028
V10   2.364 45 294  -0.620 35  69  -1.740 24 177   1.585 313 38  159  60 77   54
"""


def origin(name="o", time=ISO, depth=12500):
    values = {"time": time, "longitude": -116.5, "latitude": 33.25, "depth": depth}
    inside = "".join(f"<{key}><value>{value}</value></{key}>" for key, value in values.items())
    return f'<origin publicID="smi:x/{name}">{inside}</origin>'


def magnitude(name="m", value=3.4):
    return f'<magnitude publicID="smi:x/{name}"><mag><value>{value}</value></mag><type>ML</type></magnitude>'


def quakeml(*events):
    return (
        '<?xml version="1.0"?><q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" '
        'xmlns="http://quakeml.org/xmlns/bed/1.2"><eventParameters publicID="smi:x/all">'
        + "".join(f'<event publicID="smi:x/{n}">{event}</event>' for n, event in enumerate(events))
        + "</eventParameters></q:quakeml>"
    )


def geojson(properties, coordinates):
    feature = {"type": "Feature", "properties": properties, "geometry": {"coordinates": coordinates}}
    return json.dumps({"type": "FeatureCollection", "features": [feature]})


def only_event(catalog):
    assert len(catalog) == 1
    values = (catalog.longitude, catalog.latitude, catalog.depth, catalog.magnitude.round(4))
    return (format_time(catalog.time[0]), *(float(each[0]) for each in values))


FILES = [
    ("ComCat CSV", "time,latitude,longitude,depth,mag,magType,updated,place,type,locationSource\n"
     f'{ISO}Z,33.25,-116.5,12.5,3.4,ml,2020-01-01T00:00:00Z,"Anza, CA",earthquake,ci\n'),
    ("FDSN text", "#EventID | Time | Latitude | Longtitude | Depth/Km | ContributorID | Magnitude | Name\n"
     '1|2011/03/04 05:06:07.8000|33.25|-116.5|12.5||3.4|"Stray quote\n# Agencies: ISC\n'),
    ("pyCSEP CSV", f"lon,lat,M,time_string,depth,catalog_id,event_id\n-116.5,33.25,3.4,{ISO},12.5,-1,\n"),
    ("pyCSEP CSV", f"-116.5,33.25,3.4,{ISO},12.5,0,\n,,,,,9,\n"),
    ("GeoNet CSV", "publicid,eventtype,origintime,modificationtime,longitude, latitude, magnitude, depth\n"
     f"2011p1,,{ISO}Z,2020-01-01T00:00:00Z,243.5,33.25,3.4,12.5\n"),
    ("EMSC CSV", "Date;Time UTC;Latitude;Longitude;Depth;Magnitude;Region Name;Eqid;\n"
     "2011-03-04;05:06:07.8;33.25;-116.5;12.5;3.4;ANZA, CA;1;\n"),
    ("ISC-GEM CSV", "# A catalogue\n# It lists date, lat, lon, mw\n#\n"
     "#    date    ,  lat ,  lon , smajax, q , depth , unc , q ,  mw , unc , mo_auth , type , eventid\n"
     " 2011-03-04 05:06:07.80 , 33.250 , -116.500 , 4.1 , A , 12.5 , 2 , B , 3.40 , 0.1 ,  , Mw ,  7\n"),
    ("ISC CSV", "<html><pre>\nDATA_TYPE EVENT_CATALOGUE\n--EVENT--|--ORIGIN--|--MAGNITUDES--\n"
     " EVENTID,TYPE,AUTHOR,DATE ,TIME ,LAT ,LON ,DEPTH,DEPFIX,AUTHOR,TYPE ,MAG\n"
     " 1,ke,ISC,2011-03-04,05:06:07.80, 33.25,-116.5, 12.5,TRUE ,ISC ,mb , 3.4,NEIC ,MS , 3.9\n"
     " 2,ke,ISC,2011-03-05,05:06:07.80, 33.25,-116.5, 12.5,\n"
     " 3,km,ISC,2011-03-06,05:06:07.80, 33.25,-116.5, 0.0,TRUE ,ISC ,mb , 3.4\n"
     "\nSTOP\n2 agencies, 1.5 1.5\n"),
    ("hmtk CSV", "eventID,year,month,day,hour,minute,second,timeError,longitude,latitude,depth,depthError,"
     "magnitude,sigmaMagnitude,Ms\n1,2011,3,4,5,6,7.8,0.5,-116.5,33.25,12.5,1,3.4,0.1,4.0\n"),
    ("HORUS", "Year\tMo\tDa\tHo\tMi\tSe\tLat\tLon\tDepth\tMw\tsigMw\tGeo-Ita\tGeo-CPTI15\t\n"
     " 2011.0\t3.0\t4.0\t5.0\t5.0\t67.8\t33.25\t-116.5\t12.5\t3.4\t0.2\n"),
    ("text", "date time lat lon depth (km) mag place\n"
     "2011-03-04 05:06:07.8 33.25 -116.5 12.5 3.4 5 km N of Anza\n"),
    ("text", "% time lat lon depth mag\n2011-03-04 05:06:07.8 33.25 -116.5 12.5 3.4\n"),
    ("CSV", "y,m,d,h,m,s,lat,lon,dep,M\n2011,Mar,4,5,6,7.8,33.25,-116.5,12.5,3.4\n"),
    ("SCEDC", "Results\n<PRE>\n"
     "#YYYY/MM/DD HH:mm:SS.ss ET GT MAG  M    LAT     LON     DEPTH Q  EVID NPH NGRM\n"
     "2011/03/04 05:06:07.80 eq  l 3.40 l    33.250 -116.500  12.5 A  1234567   7    0\n"
     "2011/03/05 05:06:60.00 eq  l 0.00 n    33.250 -116.500  12.5 A  1234568   7    0\n"
     "2011/03/06 05:06:07.80 qb  l 1.40      33.250 -116.500  -0.5 A  1234569   7    0\n# 3 events\n</PRE>"),
    ("SCEDC", "2011/03/04 05:06:07.80 le 3.40 l    33.250 -116.500  12.5 A  1234567   7    0\n"),
    ("SCSN", "#YYY MM DD  HH mm SS.ss  LATITUDE LONGITUDE Q MAG     DEPTH NPH    RMS   EVID\n"
     "2011 03 04  05 06 07.80  33 15.00-116 30.00 D 3.4     12.50195     0.45  1234567\n"),
    ("GrowClust", "2011  3  4  5  6  7.800  123456  33.25000 -116.50000  12.500  3.40  1  1  717  3 15 10 "
     "0.00 0.01 -1.000 -1.000 -1.000  33.30000 -116.60000  9.000\n"),
    ("GrowClust", "2011 03 04 05 06 07.800  123456  33.25000 -116.50000  12.500  3.40           le h 1d 58\n"
     "2011 03 04 09 06 60.000  123457  33.25000 -116.50000   0.000  1.40  1 1 7 3 0.01 33.3 qb h gc 58\n"),
    ("hypoDD", "  7 33.25 -116.5 12.5 -10.1 5.2 3.0 1.1 1.2 1.3 2011  3  4  5  6  7.80 3.4 0 0 9 9 1\n"),
    ("USGS hazard model", "Catalog 2008\nformat: M,lon(dE),lat(dN),dp(km),y,m,d,h,m,s\n"
     "3.40 -116.500  33.250  12.5 2011 03 04  5  6  7.8 PDE-W|3.40ml\n"),
    ("ZMAP", "-116.5\t33.25\t2011\t03\t04\t3.4\t12.5\t05\t06\t7.8\n"),
    ("ZMAP", "-116.5,33.25,2011.1704,3,4,3.4,12.5,5,6,7.8,,0.5,0.1\n"),
    ("ZMAP", "-116,5;33,25;2011;3;4;3,4;12,5;5;6;7,8\n"),
    ("ZMAP", " ".join(f"{value:.7e}" for value in (-116.5, 33.25, 2011, 3, 4, 3.4, 12.5, 5, 6, 7.8))),
    ("JMA", JMA),
    ("GCMT ndk", NDK),
    ("QuakeML", quakeml(origin() + magnitude())),
    ("GeoJSON", geojson({"time": 1299215167800, "tz": -480, "mag": 3.4}, [-116.5, 33.25, 12.5])),
    ("GeoJSON", geojson({"origintime": ISO + "Z", "magnitude": 3.4, "depth": 12.5}, [-116.5, 33.25])),
    ("GeoJSON", geojson({"time": ISO, "mag": 3.4, "depth": 12.5, "evtype": "ke"}, [-116.5, 33.25, -12.5])),
    ("JSON", json.dumps([dict(zip(("time", "lon", "lat", "depth", "mag"), EVENT, strict=True))])),
    ("JSON", json.dumps({"catalog": [["a", 1299215167800, 33.25, -116.5, 12.5, 3.4]]})),
]  # fmt: skip


@pytest.mark.parametrize(("name", "content"), FILES, ids=[name for name, _ in FILES])
def test_every_format_gives_the_same_event(inspect, name, content):
    found = inspect(content)
    assert (found.sources[0].format, only_event(found.catalog)) == (name, EVENT)
    assert only_event(inspect(content.replace("\n", "\r\n").encode("utf-16")).catalog) == EVENT


@pytest.mark.parametrize(("name", "content"), FILES, ids=[name for name, _ in FILES])
def test_a_damaged_file_is_read_or_refused_but_never_crashes(inspect, name, content):
    rng = np.random.default_rng(len(content))
    for _ in range(8):
        at, junk = rng.integers(len(content)), rng.choice(['"', ",", "\n", " ", "-", "x", "99", "1e999", "{"])
        damaged = (
            content[:at] if rng.random() < 0.3 else content[:at] + junk + content[at + rng.integers(3) :]
        )
        try:
            found = inspect(damaged)
        except QuakejaxError as error:
            assert "catalog.dat" in str(error)
        else:
            assert len(found.catalog) + sum(found.left_out.values()) == found.sources[0].records


@pytest.mark.parametrize("separator", [" ", ","])
def test_nine_columns_without_a_header_are_zmap(read, separator):
    catalog = read(separator.join(["-116.5", "33.25", "2011", "3", "4", "3.4", "12.5", "5", "6"]))
    assert only_event(catalog) == ("2011-03-04T05:06:00", *EVENT[1:])


def test_a_decimal_year_that_was_rounded_up_stays_in_december(read):
    rows = "10 45 2012.000 12 31 3 5 23 50 1\n10 45 2012.004 1 2 3 5 10 0 1"
    assert [format_time(t) for t in read(rows).time] == ["2011-12-31T23:50:01", "2012-01-02T10:00:01"]


@pytest.mark.parametrize("bad", ["inf 33 2011 3 4 3.4 9 5 6 7.8", "-116 33 2011 3 4 3.4 5 6 7"])
@pytest.mark.parametrize("line", [1, 2, 3])
def test_a_damaged_line_is_never_taken_for_a_title(read, bad, line):
    lines = ["-116 33 2011 3 4 3.4 9 5 6 7.8"] * 3
    lines[line - 1] = bad
    with pytest.raises(QuakejaxError, match="does not fit the ZMAP layout"):
        read("\n".join(lines))


def test_numbers_under_a_half_known_header_are_not_taken_for_zmap(read):
    with pytest.raises(QuakejaxError, match=r"no column for magnitude.*--columns magnitude="):
        read("lat lon year month day size depth hour minute\n33.2 16.5 2011 3 4 3.4 12.5 5 6")


def test_jma_codes(inspect):
    rows = [JMA[:52] + code + JMA[54:] for code in ("-2", "A3", "  ", "05")]
    rows += [JMA[:44] + " 48  " + JMA[49:], JMA[:60] + "3" + JMA[61:], JMA[:60] + "5" + JMA[61:]]
    found = inspect("\n".join(rows))
    assert found.catalog.magnitude.tolist() == [3.4, 0.5, -0.2, -1.3]
    assert found.catalog.depth[0] == 48
    assert found.left_out == {"artificial event": 1, "low-frequency event": 1, "no magnitude": 1}


def test_ndk_cut_short(read):
    with pytest.raises(QuakejaxError, match=r"line 6.*five lines"):
        read(NDK + NDK[:250])


def test_quakeml_takes_the_preferred_origin_and_magnitude(read):
    preferred = (
        "<preferredOriginID>smi:x/o</preferredOriginID><preferredMagnitudeID>smi:x/m</preferredMagnitudeID>"
    )
    event = (
        origin("first", "2000-01-01T00:00:00") + origin() + magnitude("first", 1) + magnitude() + preferred
    )
    assert only_event(read(quakeml(event))) == EVENT


@pytest.mark.parametrize("encoding", ["ISO-8859-1", "UTF-16", "Shift_JIS"])
def test_quakeml_in_a_declared_encoding(read, encoding):
    text = quakeml(f"<comment><text>45°N</text></comment>{origin()}{magnitude()}")
    assert only_event(read(text.replace("?>", f' encoding="{encoding}"?>').encode(encoding))) == EVENT


def test_quakeml_words_off_the_list_and_missing_parts(inspect):
    odd = origin().replace("</origin>", "<type>Double Difference</type></origin>")
    events = [f"<type>{kind}</type>{odd}{magnitude()}" for kind in ("quarry_blast", "null", "not reported")]
    found = inspect(quakeml(*events, origin(), magnitude()))
    assert len(found.catalog) == 2
    assert found.left_out == {"quarry blast": 1, "no magnitude": 1, "no time": 1}


@pytest.mark.parametrize(("size", "unit", "depth"), [(7.0, None, 29), (1.0, None, 0.029), (7.0, "m", 0.029)])
def test_quakeml_with_depths_that_look_like_km(inspect, size, unit, depth):
    found = inspect(quakeml(origin(depth=29) + magnitude(value=size)), depth_unit=unit)
    assert found.catalog.depth[0] == depth
    assert any("--depth-unit" in warning for warning in found.warnings) == (unit is None)


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("a")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, zstd, tarred, lambda c: zipped(a=c)]
)
def test_compression_is_told_by_content(read, pack):
    packed = pack(CSV.encode())
    assert only_event(read(packed)) == EVENT
    with pytest.raises(QuakejaxError, match="cut short"):
        read(packed[:-12])


def test_an_archive_may_hold_several_catalogs_and_a_readme(inspect):
    found = inspect(zipped(a=CSV, b=CSV.replace("2011", "2012"), readme="Please cite us."))
    assert len(found.catalog) == 2
    assert "readme" in found.warnings[0]


def test_workbook_with_a_title_units_typed_cells_and_a_total(inspect):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Events")
    header, units = ["Date", "Time", "Lon", "Lat", "Depth", "ML"], [None, "UTC", "deg", "deg", "m"]
    event = [datetime(2011, 3, 4), time(5, 6, 7, 800000), -116.5, "33,25", 12500, 3.4]
    for row in (["Our network"], [], header, units, event, [], ["Total", None, None, None, 12500, 3.4]):
        sheet.append(row)
    book.save(saved := io.BytesIO())
    assert only_event(inspect(saved.getvalue()).catalog) == EVENT


@pytest.fixture
def frame():
    table = pd.read_csv(io.StringIO(CSV), parse_dates=["time"])
    return table.astype({"magnitude": "float32"}).assign(event_type=pd.Categorical(["earthquake"]))


def test_parquet_and_dataframes(read, frame):
    tokyo = frame.assign(time=frame["time"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    indexed = frame.set_index("time")
    for table in (frame, tokyo, indexed, indexed.rename_axis(None), frame.astype(str)):
        before = table.copy()
        assert only_event(read_catalog(table)) == only_event(read(table.to_parquet())) == EVENT
        assert read_catalog(table).magnitude[0] == 3.4
        pd.testing.assert_frame_equal(table, before)


def test_other_objects(frame):
    catalog = read_catalog(io.StringIO(CSV))
    for source in (
        catalog,
        frame.to_dict("list"),
        pa.table(frame),
        frame.to_records(),
        io.BytesIO(CSV.encode()),
    ):
        assert only_event(read_catalog(source)) == EVENT
    with pytest.raises(QuakejaxError, match="from a float"):
        read_catalog(3.4)


def test_obspy(write):
    events = pytest.importorskip("obspy").read_events(str(write(quakeml(origin() + magnitude()))), "QUAKEML")
    assert only_event(read_catalog(events)) == EVENT


def test_pycsep():
    catalogs = pytest.importorskip("csep.core.catalogs")
    catalog = catalogs.CSEPCatalog(data=[("a", 1299215167800, 33.25, -116.5, 12.5, 3.4)])
    assert only_event(read_catalog(catalog)) == EVENT


def test_seismostats(frame):
    found = inspect_catalog(pytest.importorskip("seismostats").Catalog(frame.assign(depth=12500.0)))
    assert (found.sources[0].format, only_event(found.catalog)) == ("SeismoStats", EVENT)
