"""The tables of oscilloscopes and loggers: their time, their settings and their gaps."""

import datetime
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import damaged, damages
from qiht_native.io import load_capture

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*taken for the time")
Y = np.random.default_rng(0).normal(size=(2, 300)).round(6)
INDEX = np.arange(300)
KEPT = np.r_[:100, 137:300]


def table(folder, head, times, rows=INDEX, line="{},{},{}"):
    lines = [line.format(times[i], *Y[:, i]) for i in rows]
    (folder / "a.csv").write_text("\n".join([head, *lines]) + "\n", encoding="utf-8")
    return folder / "a.csv"


def written(folder, lines, end="\n"):
    (folder / "a.csv").write_bytes(end.join(lines).encode())
    return folder / "a.csv"


#: The lines above the samples, and the seconds in a unit of their first column.
HEADS = [
    ("time,a,b", 1),
    ("Time [s],CH1,CH2", 1),
    ("Time (ms),CH1 (mV),CH2 (mV)", 1e-3),
    ("time_us,x,y", 1e-6),
    ("t/\xb5s,x,y", 1e-6),
    ("timeMs,x,y", 1e-3),
    ("millis,x,y", 1e-3),
    ("Elapsed time (min),x,y", 60),
    ("Time,Channel A,Channel B\n(ms),(V),(V)\n", 1e-3),
    ("x-axis,1,2\nsecond,Volt,Volt", 1),
    ("X,CH1,CH2\nSecond,Volt,Volt", 1),
    ("# time (ms), a, b", 1e-3),
    ('"Points =",300,\n"Channel","CH 1","CH 2"\n"Probe = ",10,1\n"Time (s)","V","V"', 1),
    ("Model,MSO\nSample Interval,0.002\nGain,1,1\n\nTIME,CH1,CH2", 1),
    ("Time (ms),a,b\nProbe,10,1", 1e-3),
    ("Scope,1234,Waveform\nSegments,1,SegmentSize,300\n#1,01-Jan-2020 10:00:00,0\nTime,A,B", 1),
]


@pytest.mark.parametrize(("head", "unit"), HEADS)
def test_an_even_time_gives_the_rate_and_an_uneven_one_the_times(head, unit, tmp_path):
    times = [f"{(i - 20) * 0.002 / unit:.9g}" for i in INDEX]
    capture = load_capture(table(tmp_path, head, times))
    np.testing.assert_array_equal(capture.samples, Y)
    assert (capture.rate, capture.times) == (pytest.approx(500, rel=1e-8), None)
    with pytest.warns(UserWarning, match="uneven, with a gap of 0.076 s after sample 99"):
        capture = load_capture(table(tmp_path, head, times, KEPT), start=5)
    np.testing.assert_array_equal(capture.samples, Y[:, KEPT[5:]])
    np.testing.assert_allclose(capture.times, (KEPT[5:] - 20) * 0.002, atol=1e-9)
    assert capture.rate is None


@pytest.mark.parametrize(
    ("rate", "form", "origin"),
    [(360, ".3f", 0), (44100, ".6f", 0), (300, ".4g", 0), (128, ".3f", 1.7e9), (1e9, ".6e", -1e-7)],
)
def test_rounded_times_are_even_unless_a_row_is_dropped(rate, form, origin, tmp_path):
    times = [format(origin + i / rate, form) for i in INDEX]
    capture = load_capture(table(tmp_path, "time,a,b", times))
    assert (capture.rate, capture.times) == (pytest.approx(rate, rel=1e-4), None)
    for dropped in 1, 150, 298:
        with pytest.warns(UserWarning, match="uneven"):
            load_capture(table(tmp_path, "time,a,b", times, np.delete(INDEX, dropped)))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%S.%f+01:00",
        "%H:%M:%S.%f",
        "%d/%m/%Y,%I:%M:%S.%f %p",
    ],
)
def test_dates_and_times_of_day_are_seconds_across_midnight(form, tmp_path):
    first = datetime.datetime(2020, 12, 31, 23, 59, 58)
    times = [(first + datetime.timedelta(seconds=i / 50)).strftime(form) for i in INDEX.tolist()]
    head = "date," * ("," in form) + "when,a,b"
    capture = load_capture(table(tmp_path, head, times))
    np.testing.assert_array_equal(capture.samples, Y)
    assert capture.rate == 50
    with pytest.warns(UserWarning, match="uneven"):
        np.testing.assert_allclose(
            load_capture(table(tmp_path, head, times, KEPT)).times, KEPT / 50
        )


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%y %H:%M", "%d.%m.%Y", "%Y/%m/%d,%H:%M", "%d %B %Y", '"%b %d, %Y"']
)
@pytest.mark.parametrize("count", [9, 300])
def test_the_order_of_the_day_and_the_month_is_found(form, count, tmp_path):
    days = [(datetime.date(2021, 3, 1) + datetime.timedelta(i)).strftime(form) for i in range(300)]
    capture = load_capture(table(tmp_path, "", days, INDEX[:count]))
    assert capture.rate == pytest.approx(1 / 86400)


def test_a_first_column_that_is_no_readable_time_gets_a_notice_or_an_error(tmp_path):
    with pytest.warns(UserWarning, match="'0 ticks', is no time that can be read"):
        load_capture(table(tmp_path, "time,a,b", INDEX, line="{} ticks,{},{}"))
    with pytest.raises(ValueError, match="line 301, column 1: 'Total' is not a time"):
        load_capture(
            table(tmp_path, "time,a,b", [f"0:{i % 60:02}" for i in range(299)] + ["Total"])
        )


def test_the_unit_comes_from_the_epoch_or_the_rate_or_is_said_to_be_assumed(tmp_path):
    assert load_capture(table(tmp_path, "timestamp,a,b", 1_700_000_000_000 + 4 * INDEX)).rate == 250
    with pytest.warns(UserWarning, match="taken for the time in seconds"):
        assert load_capture(table(tmp_path, "time,a,b", 4 * INDEX)).rate == 0.25
    with pytest.warns(UserWarning, match="uneven"):
        capture = load_capture(table(tmp_path, "time,a,b", 4 * INDEX, KEPT), rate=250)
    np.testing.assert_allclose(capture.times, KEPT / 250)


def test_the_time_may_follow_an_index_or_settings_or_have_no_title(tmp_path):
    lines = [f"{i / 500},{a},{b}" for i, (a, b) in enumerate(Y.T)]
    beside = ["Record Length,300,,", "Source,CH1,,", *[",,,"] * 298]
    np.save(tmp_path / "a.npy", np.c_[INDEX / 500, Y.T])
    for text in (
        [",time,a,b", *(f"{i},{line}" for i, line in enumerate(lines))],
        ["a,b,time", *(f"{a},{b},{i / 500}" for i, (a, b) in enumerate(Y.T))],
        ["X,CH1,CH2,Start,Increment,", "Sequence,Volt,Volt,-0.3,2e-3"]
        + [f"{i},{a},{b}," for i, (a, b) in enumerate(Y.T)],
        list(map(str.__add__, beside, lines)),
        lines,
        None,
    ):
        capture = load_capture(written(tmp_path, text) if text else tmp_path / "a.npy")
        np.testing.assert_array_equal(capture.samples, Y)
        assert capture.rate == 500


def test_a_count_of_the_rows_is_no_time_and_shows_what_was_dropped(tmp_path):
    assert load_capture(table(tmp_path, "sample,a,b", INDEX)).rate is None
    with pytest.warns(UserWarning, match="sample 100, channel 0 .* as are 73 more"):
        capture = load_capture(table(tmp_path, "sample,a,b", INDEX, KEPT))
    np.testing.assert_array_equal(np.flatnonzero(~capture.samples.mask[1]), KEPT)
    np.testing.assert_array_equal(capture.samples[:, KEPT], Y[:, KEPT])


def test_titles_that_only_number_the_columns_are_left_out(tmp_path):
    with pytest.warns(UserWarning, match="the first row only counts"):
        capture = load_capture(table(tmp_path, "0,1,2", Y[1]))
    np.testing.assert_array_equal(capture.samples, Y[[1, 0, 1]])


def test_a_time_that_falls_is_refused_but_a_temperature_is_a_channel(tmp_path):
    with pytest.raises(ValueError, match=r"line 202: the time falls from 1\.99 to 0"):
        load_capture(table(tmp_path, "time,a,b", INDEX % 200 / 100))
    assert load_capture(table(tmp_path, "T,a,b", Y[0] + 20)).samples.shape == (3, 300)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r\r\n", "\n\n"])
@pytest.mark.parametrize("cell", ["", '""', "NaN", "nan", "#N/A", "NA", "null"])
@pytest.mark.parametrize("line", ["{1}", "{0},{1}", "{1},{2}", "{0};{2};{1}"])
def test_an_empty_cell_is_a_missing_sample(line, cell, end, tmp_path):
    cells = [cell if i in (200, 201) else y for i, y in enumerate(Y[0])]
    lines = [line.format(i / 100, *pair) for i, pair in enumerate(zip(cells, Y[1], strict=True))]
    path = written(tmp_path, ["", line.format("time", "a", "b"), "", *lines, "", ""], end)
    with pytest.warns(UserWarning, match=r"sample 200.* \(line \d+\) is empty.* as is 1 more"):
        samples = load_capture(path).samples.reshape(-1, 300)[-(";" in line)]
    assert np.flatnonzero(samples.mask).tolist() == [200, 201]
    np.testing.assert_array_equal(samples.compressed(), np.delete(Y[0], [200, 201]))


@pytest.mark.parametrize("end", ["\n", "\n\n", "\r\r\n", "\n# a remark\n"])
def test_blank_lines_at_the_ends_or_between_all_rows_are_no_samples(end, tmp_path):
    path = written(tmp_path, ["", "", "volts", "", *map(str, Y[0]), "", ""], end)
    np.testing.assert_array_equal(load_capture(path).samples, Y[0])


def test_a_row_of_empty_cells_is_missing_in_each_channel_or_lacks_its_time(tmp_path):
    lines = ["," if i == 9 else f"{a},{b}" for i, (a, b) in enumerate(Y.T)]
    with pytest.warns(UserWarning, match=r"sample 9, channel 0 \(line 10\)"):
        assert load_capture(written(tmp_path, lines)).samples.mask.sum(axis=1).tolist() == [1, 1]
    with pytest.warns(UserWarning, match="uneven|without a time are left out: 1"):
        capture = load_capture(table(tmp_path, "t,a,b", ["" if i == 9 else i / 8 for i in INDEX]))
    np.testing.assert_array_equal(capture.times, np.delete(INDEX, 9) / 8)


@pytest.mark.parametrize(
    ("row", "text", "words"),
    [
        (0, "O.5,1,2", "line 2, column 1: 'O.5'"),
        (2, "0.5,oops,2", "line 4, column 2: 'oops'"),
        (200, "Total,1,2", "line 202, column 1"),
        (200, "0.5,1,2,3", "line 202: 4 values"),
    ],
)
def test_a_damaged_row_is_refused_with_its_line(row, text, words, tmp_path):
    lines = [text if i == row else f"{i / 8},{a},{b}" for i, (a, b) in enumerate(Y.T)]
    with pytest.raises(ValueError, match=words):
        load_capture(written(tmp_path, ["time,a,b", *lines]))


@given(damage=damages(400), head=st.sampled_from([head for head, _ in HEADS]))
def test_a_damaged_table_gives_samples_or_an_error(damage, head, tmp_path):
    with damaged(table(tmp_path, head, INDEX / 8, INDEX[:12]), damage) as path:
        assert load_capture(path).samples.size > 0


CELLS = [
    "",
    "0",
    "1",
    "2",
    "1.5",
    "-3e300",
    "1e308",
    "5e-324",
    "nan",
    "inf",
    "NA",
    "time",
    "t (ms)",
    "x",
]
CELLS += ["index", "12:00:01", "12:00:02.5", "2020-01-31", "2020-13-01", "1+2j", "Increment"]


@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=3), min_size=1, max_size=7))
def test_any_table_gives_samples_or_an_error_that_names_it(tmp_path, rows):
    path = written(tmp_path, map(",".join, rows))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            outcome = load_capture(path).samples.size > 0
        except ValueError as error:
            outcome = "a.csv" in str(error)
    assert outcome
