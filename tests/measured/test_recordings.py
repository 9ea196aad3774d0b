import datetime
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from models import codes

from sbmlosc.base._errors import ReadError, UsageError
from sbmlosc.measured.reading import _recordings
from sbmlosc.measured.reading._layout import Layout

TABLE = "time,run,X,Yé\n0,1,10,1.5\n0.5,1,20,-2\n0,2,30,3e2\n1,2,40,4\n2,2,50,5\n"
EUROPEAN = TABLE.replace(",", ";").replace(".", ",")


def read_csv(source, **options):
    return _recordings.read(source, None, Layout(**options))


def from_arrays(times, values):
    return _recordings.read(values, times, Layout())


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
    "units": TABLE.replace("Yé\n", "Yé\nh,,nM,nM\n"),
    "trajectory": TABLE.replace("time,run", "time_h,trajectory"),
    "R": "".join(
        f'"r{index}" ' * bool(index) + line.replace(",", " ") + "\n"
        for index, line in enumerate(TABLE.splitlines())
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
        ("time,X,time,Y\n0,1,2,3\n", "two columns are called 'time'"),
        ("time,X\n0,2.013\n1,2377\n2,2768\n", "line 2.*'2.013' is ambiguous.*--decimal"),
        ("time,X\n09:00,1\n09:10,2\n09:20,3\n08:00,4\n", "line 5: the time falls back"),
        ("hour,X\n22,1\n23,2\n0,3\n1,4\n2,5\n", "line 4: the time falls back"),
        ("time,X\n10:00:00,1\n2024-03-01 11:00:00,2\n", "line 3.*is not a time"),
        ("time,Time,X\n0,1,2\n", "could be the time column"),
        ("time,,X\n0,1,2\n", "column 2 has values"),
        ("time,X\n0,1\n,2\n", "line 3, column 'time': '' is not a time"),
        ("time,X\n0,1\n\n1,OVER\n", "line 4, column 'X': 'OVER'"),
        ("time,gene,X\n0,a,1\n0,b,2\n1,a,3\n1,b,4\n", "'gene' seems to name"),
        ("date,X\n01/02/2024,1\n02/02/2024,2\n", "the day or the month first"),
        ("time,X\n0,1\n1,1_000\n", "line 3.*'1_000'"),
        ("time,X\n0,1\n1,1e999\n", "line 3.*too large"),
        ("time,X\n?,1\n1,2\ntime,X\n2,3\n3,4\n", "line 2, column 'time'"),
        ("time,X\n0,1\n#N/A,2\n2,3\n", "line 3, column 'time': '#N/A'"),
        ("time,X\n0,1\n#1,2\n2,3\n", "line 3: '#1'"),
        ("time,X\n0,1\n1,2,5\n", "line 3: expected 2 cells"),
        ("time,X,Y\n0,1,2\n1,2", "line 3: expected 3 cells"),
        ("time;X\n0,5;1\n1;2.5\n", "line 2.*'0,5'.*'2.5' on line 3"),
        ("time;X\n0;1.200\n1;900\n", "line 2.*'1.200' is ambiguous"),
        ("time\tX\n0\t1,200\n1\t900\n", "line 2.*'1,200' is ambiguous"),
        ("time,X\n0,1\n1.5,2\n1.50,3\n", "line 4.*time 1.5, on line 3.*column 'run'"),
        ("time,run,X\n0,1,1\n1,,2\n", "line 3: the run is ''"),
        (b"PK\x03\x04....", "spreadsheet"),
    ],
)
def test_bad_tables_are_refused(read, content, message):
    with pytest.raises(ReadError, match=message):
        read(content)


def test_the_decimal_mark_can_be_given(read):
    assert read("time;X\n0;1,200\n1;900\n", decimal=",").values[0][0, 0] == 1.2
    assert read("time;X\n0;1.200\n1;900\n", decimal=",").values[0][0, 0] == 1200
    with pytest.raises(ReadError, match="does not fit"):
        read("time;X\n0;1.25\n1;900\n", decimal=",")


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
        ([0, 1], [[1, 2]], "a dict of arrays by species"),
        ([0, 1, 2], {"X": np.ones((3, 2))}, "transpose"),
        ([0, 1], {"X": [1, 2], "Y": [[1, 2], [3, 4]]}, "same number of runs"),
        ([[0, 1]] * 3, {"X": np.ones((2, 2))}, "times for 3 runs"),
        ([0, 1], {"X": [1, np.inf]}, "'X' is inf at index 1"),
        ([0, np.nan], {"X": [1, 2]}, "times is nan at index 1"),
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


X = [3.5, 1.0, 4.0, 1.5, 9.0, 2.0, 6.0, 5.0]
HOURS = [0.0, 2.0, 4.0, 6.0, 8.0, 10.0, 12.0, 14.0]


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def holds_x(result):
    found = (
        result.species,
        [each.tolist() for each in result.times],
        result.values[0][:, 0].tolist(),
    )
    return found == (("X",), [HOURS], X)


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("time_h", "h"),
        ("Time/min", "min"),
        ("hours", "hours"),
        ("Year", "Year"),
        ("t [s]", "s"),
        ("ZT", None),
    ],
)
def test_titles_of_the_time(read, title, unit):
    result = read(csv(X=X, **{title: HOURS}))
    assert holds_x(result) and result.time_unit == unit


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("Unnamed: 0", [7, 3, 9, 20, 1, 5, 4, 30]),
        ("n", range(1, 9)),
        ("V1", [2, 3, 7, 11, 12, 40, 41, 50]),
        ("frame", range(8)),
        ("dose", [0.5] * 8),
        ("seconds since noon", [3600 * t + 5 for t in HOURS]),
        ("day", [0, 0, 0, 0, 1, 1, 1, 1]),
        ("well", ["A1"] * 8),
        ("taken", ["2024-03-01"] * 8),
    ],
)
def test_an_index_or_label_is_left_out_and_named(read, title, values):
    result = read(csv(**{title: values}, time=HOURS, X=X))
    assert holds_x(result) and title in result.notes[0].message
    if not isinstance(values[0], str):
        assert read(csv(**{title: values}, time=HOURS, X=X), columns=[title]).species == (title,)


def test_columns_that_the_user_names(read):
    text = csv(age=HOURS * 2, dish=[7] * 8 + [9] * 8, X=X * 2)
    result = read(text, time_column="age", run_column="dish")
    assert (result.labels, result.species, result.times[1].tolist()) == (("7", "9"), ("X",), HOURS)
    with pytest.raises(UsageError, match="Did you mean 'dish'"):
        read(text, time_column="age", run_column="dsh")


def test_a_time_step(read):
    for text in (csv(X=X), csv(frame=range(8), X=X), pd.DataFrame({"X": X}).to_csv()):
        assert holds_x(read(text, time_step=2))
    assert read("X\n1\n\n3\n5\n", time_step=2).times[0].tolist() == [0, 4, 6]
    assert read("1,5\n2,7\n", time_step=2).labels == ("1", "2")
    bare = pd.DataFrame(np.column_stack([X] * 3))
    for result in (read_csv(bare, time_step=2), read(bare.to_csv(index=False), time_step=2)):
        assert result.labels == ("0", "1", "2") and result.values[2][:, 0].tolist() == X
    with pytest.raises(UsageError, match="has times"):
        read(csv(time=HOURS, X=X), time_step=2)


def test_labels_that_tell_runs_apart(read):
    assert read(csv(time=HOURS * 2, cell=[4] * 8 + [5] * 8, X=X * 2)).labels == ("4", "5")
    both = read(csv(time=HOURS * 2, replicate=[1] * 16, drug=["a"] * 8 + ["b"] * 8, X=X * 2))
    assert (both.labels, both.species) == (("1 a", "1 b"), ("X",))
    assert read(csv(time=HOURS, cell=X)).species == ("cell",)


def test_a_column_for_each_cell(read):
    result = read(csv(time=HOURS, cell_1=X, cell_2=[None, None, *X[2:5], None, 1, None]))
    assert (result.labels, result.times[1].tolist()) == (("cell_1", "cell_2"), [4, 6, 8, 12])
    text = csv(time=HOURS, X1=X, X2=X[::-1])
    assert (read(text).species, read(text, cells=True).labels) == (("X1", "X2"), ("X1", "X2"))


def test_data_frames():
    frame, start = pd.DataFrame({"time": HOURS, "X": X}), pd.Timestamp("2024-03-30 20:00")
    waits = pd.to_timedelta(HOURS, "h")
    for each in (
        frame,
        frame.set_index("time"),
        frame.set_index("time")["X"],
        frame.set_axis([9, 3, 4, 1, 8, 0, 20, 2]),
        frame[["X"]].set_axis(HOURS),
        frame[["X"]].set_axis(waits),
        frame.assign(time=start + waits),
    ):
        assert holds_x(read_csv(each))
    with pytest.raises(ReadError, match="time_step"):
        read_csv(frame[["X"]])


def test_spreadsheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "plate.xlsx"
    for row in (
        ["Plate 3"],
        [],
        ["Time", "X"],
        *((datetime.timedelta(hours=t), x) for t, x in zip(HOURS, X, strict=True)),
    ):
        book.active.append(row)
    other = book.create_sheet("second")
    for row in (["time", "Y"], [0, 1.125], [1, None], [2, 3]):
        other.append(row)
    book.save(path)
    assert holds_x(first := read_csv(path)) and "'Sheet'" in first.notes[0].message
    assert read_csv(path, sheet="second").values[0].tolist() == [[1.125], [3]]
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ReadError, match="damaged"):
        read_csv(path)


@pytest.mark.parametrize(
    "form", ["{:%Y/%m/%d}", "{:%d.%m.%Y}", "{:%m/%d/%Y}", "{:%d/%m/%Y}", "{:%d %b %Y}"]
)
def test_dates(read, form):
    days = [form.format(datetime.date(2024, 2, 27) + datetime.timedelta(t)) for t in HOURS]
    result = read(csv(date=days, X=X))
    assert holds_x(result) and result.time_unit == "days"


@pytest.mark.parametrize("cells", ["1,500.25;2,000", "1.500,25;2.000", "1 500,25;2 000"])
def test_thousands_that_leave_no_doubt(read, cells):
    result = read(f"time;X;Y\n0;{cells}\n1;#DIV/0!;7\nTotal;1;2\n")
    np.testing.assert_array_equal(result.values[0], [[1500.25, 2000], [np.nan, 7]])


def test_times_that_carry_their_unit(read):
    result = read(csv(time=[f"{t} min" for t in HOURS], X=X))
    assert holds_x(result) and result.time_unit == "min"
    with pytest.raises(ReadError, match="line 2, column 'time'"):
        read("time,X\n30 min,1\n1 h,2\n")


def clock(hours, form):
    start = datetime.datetime(2024, 2, 28, 19)
    return [(start + datetime.timedelta(hours=t)).strftime(form) for t in hours]


@pytest.mark.parametrize(
    "columns",
    [
        {"Time": "%H:%M:%S"},
        {"Time": "%H:%M"},
        {"Time": "%I:%M:%S %p"},
        {"Date": "%Y-%m-%d", "Time": "%H:%M"},
        {"Date": "%d.%m.%Y", "Hour": "%H"},
        {"Day": "%d", "Hour": "%H"},
        {"year": "%Y", "month": "%b", "day": "%d", "hour": "%H", "minute": "%M"},
        {"timestamp": "%m/%d/%Y %I:%M %p"},
    ],
)
def test_times_of_day_that_pass_midnight(read, columns):
    result = read(csv(**{title: clock(HOURS, form) for title, form in columns.items()}, X=X))
    assert holds_x(result) and result.time_unit == "hours"


@pytest.mark.parametrize(
    ("columns", "unit"),
    [
        (
            {"Month": [f"{2000 + (9 + t) // 12:.0f}-{(9 + t) % 12 + 1:02.0f}" for t in HOURS]},
            "months",
        ),
        ({"Year": [2000] * 2 + [2001] * 6, "Month": [10, 12, 2, 4, 6, 8, 10, 12]}, "months"),
        ({"Year": [2024] * 8, "Month": [2] + [3] * 7, "Day": [28, *range(1, 14, 2)]}, "days"),
        ({"Time": [f"0:{t:02.0f}" for t in HOURS]}, "s"),
        ({"Time (h)": [f"{t:.0f}:00" for t in HOURS]}, "hours"),
        ({"Time": [f"ZT{t:.0f}" for t in HOURS]}, "h"),
        (
            {
                "Date": ["2024-03-01"] * 3 + ["2024-03-02"] * 5,
                "Time": [f"{t:.0f}:00:00" for t in HOURS],
            },
            "hours",
        ),
    ],
)
def test_calendars_and_stopwatches(read, columns, unit):
    result = read(csv(**columns, X=X))
    assert holds_x(result) and result.time_unit == unit


def in_rows(*rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in rows)


@pytest.mark.parametrize(
    "above",
    [
        [["gene", *(f"ZT{t:.0f}" for t in HOURS)]],
        [["", *HOURS]],
        [["Exported today"], ["ID", *(f"{t:.0f}h" for t in HOURS)]],
        [["Cycle Nr.", *range(1, 9)], ["Time [s]", *HOURS], ["Temp. [°C]", *X]],
    ],
)
def test_series_in_rows(read, above):
    result = read(in_rows(*above, ["a", *X], ["b", *X[::-1]], separator="\t"))
    assert result.labels == ("a", "b") and result.times[1].tolist() == HOURS
    assert [each[:, 0].tolist() for each in result.values] == [X, X[::-1]]


def test_samples_in_replicate_and_rows_with_numbers_for_names(read):
    titles = [f"ZT{t:.0f}_rep{k}" for k in (1, 2) for t in HOURS]
    result = read(in_rows(["id", *titles, "name"], [7, *X, *(x + 1 for x in X), "Per2"]))
    assert result.times[0].tolist() == HOURS and "replicates-averaged" in codes(result)
    assert result.values[0][:, 0].tolist() == [x + 0.5 for x in X]
    assert holds_x(read(csv(sample=titles, X=X * 2)))
    text = in_rows(["entrez", *HOURS], [18627, *X], [11865, *X])
    with pytest.raises(ReadError, match="--run-column"):
        read(text)
    grouped = in_rows(["", *HOURS], *([name, *["1,200.5"] * 8] for name in "ab"), separator="\t")
    assert read(grouped).labels == ("a", "b")
    assert read(text, run_column="entrez").labels == ("18627", "11865")


def test_the_first_series_is_not_taken_for_the_times(read):
    text = in_rows(["gene", *(f"liver {k}" for k in "abcdefgh")], ["Per2", *X], ["Cry1", *X[::-1]])
    with pytest.raises(ReadError, match="no header with a column 'time'"):
        read(text)


def test_replicates_and_backgrounds(read):
    rows = [[t, x, 2 * x, -x, x / 9] for t, x in zip(HOURS, X, strict=True)]
    text = in_rows(["time", "WT", "WT", "mutant", "Background"], *rows)
    result = read(text)
    assert result.labels == ("WT #1", "WT #2", "mutant") and result.groups == ("WT", "WT", "mutant")
    assert result.values[1][:, 0].tolist() == [2 * x for x in X]
    assert read(text, columns=["WT"]).labels == ("WT #1", "WT #2")
    assert len(read(text, cells=False).species) == 4


def test_a_plate_readers_preamble_and_results(read):
    before = [
        ["Date", "03/02/2026"],
        ["Time", "10:15:00 AM"],
        ["Kind", "plate"],
        ["Serial", 4711],
        [],
    ]
    table = [["Time", "X"], *([f"{t:.0f}:00:00", x] for t, x in zip(HOURS, X, strict=True))]
    after = [["0:00:00"], ["0:00:00"], [], ["Results"], ["A", 1, 2, 3]]
    result = read(in_rows(*before, *table, *after, separator="\t"))
    assert holds_x(result) and "table-ends" in codes(result)


def test_labels_with_stray_spaces_and_empty_treatments(read):
    labels = ["cell 1"] * 4 + ["cell  1", "cell1", " cell 1", "cell\xa01"] + ["cell 2"] * 8
    result = read(csv(run=labels, drug=[""] * 8 + ["10 uM"] * 8, time=HOURS * 2, X=X * 2))
    assert result.labels == ("cell 1", "cell 2") and result.species == ("X",)
    assert result.times[0].tolist() == HOURS


def test_a_first_column_that_can_only_be_the_time(read):
    result = read(csv(id=range(1, 32, 2), X=X * 2))
    assert result.times[0][-1] == 31 and "time-assumed" in codes(result)
    with pytest.raises(ReadError, match="--time-step"):
        read(csv(id=range(16), X=X * 2))


def test_awkward_spreadsheets(tmp_path):
    def saved(rows, stray=None, **options):
        book = openpyxl.Workbook()
        book.active.append(["Exported from the reader", 2])
        sheet = book.create_sheet("Data")
        for row in rows:
            sheet.append(row)
        if stray:
            sheet["XFD30000"] = stray
        book.save(tmp_path / "book.xlsx")
        return read_csv(tmp_path / "book.xlsx", **options)

    table = [["time", "X"], *zip(HOURS, X, strict=True)]
    assert all(holds_x(saved(table, stray)) for stray in (None, " ", "checked", 5))
    with pytest.raises(ReadError, match="no rows"):
        saved(table[:1], sheet="Data")
    # Excel shows an elapsed time as a time of day at first, and then as a date in 1900.
    elapsed = [datetime.time(12), datetime.datetime(1900, 1, 1), datetime.datetime(1900, 1, 2, 6)]
    assert saved([table[0], *zip(elapsed, X, strict=False)]).times[0].tolist() == [0, 12, 42]
    mixed = [table[0], [0.5, "2.000"], [1.5, 2377], [2.5, 2768]]
    with pytest.raises(ReadError, match="line 2, column 'X'"):
        saved(mixed)
    result = saved(mixed, decimal=",")
    assert result.values[0][0, 0] == 2000 and result.times[0][0] == 0.5


def test_numbered_cells_are_not_taken_for_times(read):
    titles, rows = list(range(1, 7)), [[t, *[x] * 6] for t, x in zip(HOURS, X, strict=True)]
    for text, options in (
        (in_rows(["time", *titles], ["h", *["nM"] * 6], *rows), {}),
        (in_rows(["time", *titles], *([f"{t} h", *rest] for t, *rest in rows)), {}),
        (
            in_rows(["dish", "time", *titles], *(["a", *row] for row in rows)),
            {"run_column": "dish"},
        ),
    ):
        result = read(text, **options)
        assert len(result.labels) == 6 and result.times[0].tolist() == HOURS
