import gzip

import numpy as np
import pytest

from sbmlosc.base._errors import ReadError, UsageError
from sbmlosc.recordings._recordings import from_arrays, read_csv

TABLE = "time,run,X,Yé\n0,1,10,1.5\n0.5,1,20,-2\n0,2,30,3e2\n1,2,40,4\n2,2,50,5\n"
EUROPEAN = TABLE.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_csv(path, **options)

    return read


FORMS = {
    "plain": TABLE,
    "semicolons": EUROPEAN,
    "tabs": EUROPEAN.replace(";", "\t"),
    "spaces": TABLE.replace(",", "   "),
    "padded": TABLE.replace(",", " , "),
    "quoted": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "mark": TABLE.encode("utf-8-sig"),
    "utf-16": TABLE.replace("\n", "\r\n").encode("utf-16"),
    "windows": TABLE.encode("cp1252"),
    "gzip": gzip.compress(TABLE.encode()),
    "empty rows": "\n" + TABLE.replace("\n", ",\n,,,,\n\n"),
    "title": "Counts over time, run by run\ntime, in seconds\n" + TABLE,
    "sep line": "sep=;\n" + EUROPEAN,
    "comments": "# time,run,A,B\n" + TABLE.replace("\n", '\n# a "remark\n'),
    "numpy": "# made today\n# " + TABLE.replace(",", " "),
    "case and unit": TABLE.replace("time,run", "Time (s),RUN"),
    "joined": TABLE.replace("0,2,30", "time,run,X,Yé\n0,2.0,30"),
    "shuffled": "X,run,Yé,t\n10,a,1.5,0\n50,b,5,2\n30,b,300,0\n20,a,-2,.5\n40,b,4,1\n",
    "row numbers": "".join(
        f"{index - 1 if index else ''},{line}\n" for index, line in enumerate(TABLE.splitlines())
    ),
    "remarks": TABLE.replace("\n", ",seen\n"),
}
NOTES = {"windows": "encoding-assumed", "shuffled": "rows-sorted", "remarks": "columns-ignored"}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(read, form):
    result = read(FORMS[form])
    assert result.species == ("X", "Yé")
    assert [times.tolist() for times in result.times] == [[0, 0.5], [0, 1, 2]]
    assert [values.tolist() for values in result.values] == [
        [[10, 1.5], [20, -2]],
        [[30, 300], [40, 4], [50, 5]],
    ]
    assert [note.code for note in result.notes] == ([NOTES[form]] if form in NOTES else [])


def test_species_may_be_called_t(read):
    assert read("t,T,time\n1,2,0\n3,4,1\n").species == ("t", "T")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("0,1\n1,2\n", "no header"),
        ("T,X\n0,1\n1,2\n", "no header"),
        ("time,X\n", "no rows"),
        ("time,run\n0,1\n1,1\n", "for a species"),
        ("time,X,X\n0,1,2\n", "two columns are called 'X'"),
        ("time,Time,X\n0,1,2\n", "could be the time column"),
        ("time,,X\n0,1,2\n", "column 2 has values"),
        ("time,X\n0,1\n\n1,NaN\n", "line 4, column 'X': 'NaN'"),
        ("time,X,Y\n0,1,nan\n1,2,nan\n", "line 2, column 'Y': 'nan'"),
        ("time,X\n0,1\n1,\n", "line 3, column 'X': ''"),
        ("time,X\n0,1\n1,1_000\n", "line 3.*'1_000'"),
        ("time,X\n0,1\n1,1e999\n", "line 3.*too large"),
        ("time,X\n?,1\n1,2\ntime,X\n2,3\n3,4\n", "line 2, column 'time'"),
        ("time,X\n0,1\n#N/A,2\n2,3\n", "line 3: '#N/A'"),
        ("time,X\n0,1\n1,2,5\n", "line 3: expected 2 cells"),
        ("time,X,Y\n0,1,2\n1,2", "line 3: expected 3 cells"),
        ("time;X\n0,5;1\n1;2.5\n", "line 2.*'0,5'.*'2.5' on line 3"),
        ("time;X\n0;1.200\n1;900\n", "line 2.*'1.200' is ambiguous"),
        ("time\tX\n0\t1,200\n1\t900\n", "line 2.*'1,200' is ambiguous"),
        ("time,X\n0,1\n1.5,2\n1.50,3\n", "line 4.*time 1.5, on line 3.*column 'run'"),
        ("time,run,X\n0,1,1\n1,,2\n", "line 3: the run is ''"),
        ("time,run,X\n0,1,1\n1,1,2\n0,2,3\n", "line 4.*only row of run '2'"),
        (b"PK\x03\x04....", "spreadsheet"),
    ],
)
def test_bad_tables_are_refused(read, content, message):
    with pytest.raises(ReadError, match=message):
        read(content)


def test_the_decimal_mark_can_be_given(read):
    assert read("time;X\n0;1,200\n1;900\n", decimal=",").values[0][0, 0] == 1.2
    with pytest.raises(ReadError, match="does not fit"):
        read("time;X\n0;1.200\n1;900\n", decimal=",")


def test_a_missing_file(tmp_path):
    with pytest.raises(ReadError, match="no file"):
        read_csv(tmp_path / "absent.csv")


def test_arrays_of_each_shape():
    x = np.arange(6.0).reshape(2, 3)
    many = from_arrays([0, 1, 2], {"X": x, "Y": -x})
    assert many.species == ("X", "Y")
    assert many.values[1].tolist() == [[3, -3], [4, -4], [5, -5]]
    one = from_arrays(x[0], {"X": x[1]})
    x[:] = 0
    assert (one.times[0].tolist(), one.values[0].tolist()) == ([0, 1, 2], [[3], [4], [5]])
    ragged = from_arrays([[0, 1], [0, 2, 4]], {"X": [[1, 2], np.array([3, 4, 5])]})
    assert [values.shape for values in ragged.values] == [(2, 1), (3, 1)]


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([0, 1], {}, "map each species"),
        ([0, 1], [[1, 2]], "map each species"),
        ([0, 1, 2], {"X": np.ones((3, 2))}, "transpose"),
        ([0, 1], {"X": [1, 2], "Y": [[1, 2], [3, 4]]}, "same number of runs"),
        ([[0, 1]] * 3, {"X": np.ones((2, 2))}, "times for 3 runs"),
        ([0, 1], {"X": [1, np.nan]}, "'X' is nan at index 1"),
        ([0, 1], {"X": np.ma.array([1, 2], mask=[0, 1])}, "'X' is nan at index 1"),
        ([0, 1, 1], {"X": [1, 2, 3]}, "must increase"),
        ([0], {"X": [1]}, "at least two"),
        ([0, 1], {"X": [1j, 2]}, "real numbers"),
        ([0, 1], {"X": np.ones((2, 2, 2))}, "real numbers"),
        (np.array([0, 1], "m8[s]"), {"X": [1, 2]}, "real numbers"),
        (5, {"X": [1, 2]}, "real numbers"),
    ],
)
def test_bad_arrays_are_refused(times, values, message):
    with pytest.raises(UsageError, match=message):
        from_arrays(times, values)
