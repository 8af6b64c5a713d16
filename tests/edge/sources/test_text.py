import contextlib
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.errors import InputError

VALUES = np.random.default_rng(3).normal(0, 2, (2, 40)).round(4)


def table(separator=",", decimal=".", cell="{}"):
    return [
        separator.join(cell.format(f"{value:.4f}".replace(".", decimal)) for value in row)
        for row in zip(np.arange(40) / 1000, *VALUES, strict=True)
    ]


@pytest.fixture
def write(tmp_path):
    def run(lines, encoding="utf-8"):
        path = tmp_path / "run.csv"
        path.write_text("\n".join(lines) + "\n", encoding=encoding)
        return path

    return run


@given(
    marks=st.sampled_from(
        [(s, d) for s in (";", "\t", "|", " ", "   ", " ; ", "~") for d in ".,"]
        + [(",", "."), (", ", ".")]
    ),
    quoted=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n", " \n"]),
    title=st.sampled_from([[], ["Fan 7, 2026-03-01 08:00", ""], ["# logger 3", "Channels: 2"]]),
    units=st.booleans(),
    trailing=st.booleans(),
)
def test_any_dialect_reads_as_the_clean_file(
    tmp_path_factory, read, marks, quoted, encoding, end, title, units, trailing
):
    separator, decimal = marks
    cell = '"{}"' if quoted else "{}"
    header = [("Time", "Lüfter", "b")] + [("s", "m/s²", "g")] * units
    lines = [separator.join(map(cell.format, row)) for row in header]
    lines += table(separator, decimal, cell)
    path = tmp_path_factory.mktemp("text") / "run.txt"
    text = end.join(title + [line + separator * trailing for line in lines])
    path.write_bytes(text.encode(encoding))
    found = read(path, "lüfter", 3)
    assert found.rate_hz == 1000
    np.testing.assert_array_equal(found.samples, VALUES)


@given(st.text('0123456789,;.\t "\n-e:#%aZ\0/', max_size=80))
def test_any_text_is_read_or_refused(tmp_path_factory, read, text):
    path = tmp_path_factory.mktemp("text") / "run.csv"
    path.write_text(text)
    with contextlib.suppress(InputError):
        assert np.isfinite(read(path, 1, sample_rate_hz=1000).samples).all()


@pytest.mark.parametrize(
    "lines",
    [
        [table(";")[0] + ";0.89;0.90", *table(";")[1:]],
        ['"t","a","b"', *table(",", ",", '"{}"')],
        ["sep=;", "t;a;b", *table(";")],
        ["0,1,2", *table()],
        [",0,1", *table()],
        ["t,a,b", *table()[:9], ",,", "# door opened", *table()[9:], "\x1a"],
        ["t,a,b,note", table()[0] + ',"a, b"', *table()[1:]],
        [line.replace("-", "\u2212") for line in table()],
        ["t,a,b", "Sensitivity,100,100", *table()],
        [*table(), "End of record"],
        ["2026", *table()],
        ["1000,2,40", "t,a,b", *table()],
        ["Samples\t40\t40", "X0\t0.0\t0.0", "***End***", "X_Value\ta\tb\tComment"]
        + ["\t" + line.partition("\t")[2] for line in table("\t")],
        ["pump 7\t" + line.partition("\t")[2] for line in table("\t")],
        [*table(), "Total,1.5,2.5"],
    ],
)
def test_oddities_lose_and_add_no_sample(write, read, lines):
    np.testing.assert_array_equal(read(write(lines), 2, 3, sample_rate_hz=1000).samples, VALUES)


@pytest.mark.parametrize("cell", ["NaN", "inf", "9.9e37", "ERR", "", "#DIV/0!", "about 1.5"])
@pytest.mark.parametrize(("row", "column"), [(0, 0), (0, 1), (20, 0), (38, 2), (39, 1)])
def test_a_bad_cell_names_its_line(write, refusal, cell, row, column):
    lines = table()
    cells = lines[row].split(",")
    cells[column] = cell
    lines[row] = ",".join(cells)
    message = refusal(write(["x,a,b", "", *lines]), 1, 2, 3, sample_rate_hz=1000)
    assert f"line {row + 3}: '{'xab'[column]}'" in message


def test_a_bad_cell_in_an_unused_column_is_harmless(write, read):
    lines = table()
    lines[7] = lines[7].rpartition(",")[0] + ",NaN"
    np.testing.assert_array_equal(read(write(lines), 2, time=1).samples, VALUES[:1])


@pytest.mark.parametrize("bad", ["nan,1.5", "overload,overload", "\0\0\0005,1.5", '"1.5,1.5'])
def test_lines_are_counted_across_chunks(write, refusal, bad):
    lines = ["a,b", *["0.25,1.5", ""] * 40_000, bad, "0.25,1.5"]
    assert "line 80002:" in refusal(write(lines), "a", sample_rate_hz=1000)


def test_a_long_file_is_read_exactly(write, read, rows):
    lines = [f"{a!r};{b!r};{c!r}".replace(".", ",") for a, b, c in rows.T.tolist()]
    found = read(write(lines), 3, 1, tach=2, sample_rate_hz=1000)
    np.testing.assert_array_equal([*found.samples, found.tach], rows[[2, 0, 1]])


def test_extra_numbers_and_skipped_lines_are_reported(write, read, caplog):
    lines = table()
    lines[5] += ",7.5"
    read(write(["t,a,b", "Gain,2,2", *lines, "End"]), "a")
    for words in ("line 2: 'Gain,2,2' is read", "line 8: has 4 values", "line 43"):
        assert words in caplog.text


def test_a_short_row_between_blanks_is_refused(write, refusal):
    lines = table(" ")
    lines[9] = "0.009 1.5"
    assert "line 10: has 2 of 3" in refusal(write(lines), 2, sample_rate_hz=1000)


@pytest.mark.parametrize(
    ("lines", "if_comma", "if_point"),
    [(["1,25", "3,75"], 1.25, 1), (["1,250;2,500", "3,750;1,125"], 1.25, 1250)],
)
def test_an_ambiguous_comma_asks_for_the_key(write, read, refusal, lines, if_comma, if_point):
    path = write(lines * 5)
    assert "acquisition.decimal" in refusal(path, 1, sample_rate_hz=1000)
    assert read(path, 1, sample_rate_hz=1000, decimal=",").samples[0, 0] == if_comma
    assert read(path, 1, sample_rate_hz=1000, decimal=".").samples[0, 0] == if_point


@pytest.mark.parametrize(
    ("lines", "first"),
    [
        (["a,b", "1,25", "3,75"], 1),
        (["acc", "1,25", "0,05", "-0,5"], 1.25),
        (["1.234,5;1", "12,25;2"], 1234.5),
        (["1 234,5;1", "12,25;2"], 1234.5),
        (["1.5D+01 2", "2.5D+01 3"], 15),
    ],
)
def test_what_the_file_shows_settles_the_mark(write, read, lines, first):
    assert read(write(lines), 1, sample_rate_hz=1000).samples[0, 0] == first


def test_commas_for_both_purposes_are_refused(write, refusal):
    lines = ["t,a,b", *table(",", ",")]
    assert "both columns and decimals" in refusal(write(lines), 2, sample_rate_hz=1000)


def test_a_wrong_decimal_key_is_refused(write, refusal):
    assert "acquisition.decimal" in refusal(write(table(";")), 2, time=1, decimal=",")


def test_a_header_of_another_width_names_nothing(write, refusal):
    assert "2 cells for 3 columns" in refusal(write(["a,b", *table()]), "a", time=1)


def test_names_match_exactly_first_and_never_ambiguously(write, read, refusal):
    path = write(["t,Acc X,acc x", *table()])
    np.testing.assert_array_equal(read(path, "acc x", "Acc X", "2").samples, VALUES[[1, 0, 0]])
    assert "more than one" in refusal(path, "ACC_X")
    message = refusal(path, "acc y")
    assert "channels.c0.source" in message
    assert "'Acc X' (column 2)" in message


def test_a_code_page_is_named_by_the_machine_file(write, read, refusal):
    path = write(["t,ось,b", *table()], "cp1251")
    assert "acquisition.encoding" in refusal(path, "ось")
    assert "is unknown" in refusal(path, "ось", encoding="klingon")
    np.testing.assert_array_equal(read(path, "ось", encoding="cp1251").samples, VALUES[:1])


@pytest.mark.parametrize(
    ("stated", "warns"), [("mm/s", True), ("m/s²", True), ("V", True), ("G", False)]
)
def test_a_contradicting_unit_is_reported(write, read, caplog, stated, warns):
    read(write([f"t,a [{stated}],b", *table()]), "a", unit="g")
    assert ("channels.c0.unit" in caplog.text) == warns


def test_a_title_can_state_the_rate(write, read):
    assert read(write(["Sample rate: 25.6 kHz", "x,a,b", *table()]), "a").rate_hz == 25_600


@pytest.mark.parametrize(
    ("form", "is_dated"),
    [
        ("%Y-%m-%dT%H:%M:%S.%f+01:00", True),
        ("%Y-%m-%d %H:%M:%S.%f", False),
        ("%d.%m.%Y %H:%M:%S,%f", False),
        ("%m/%d/%Y %I:%M:%S.%f %p", False),
        ("%H:%M:%S.%f", False),
    ],
)
@pytest.mark.parametrize("decimal", ".,")
def test_date_times_give_the_rate_across_midnight(write, read, form, is_dated, decimal):
    start = datetime(2026, 2, 28, 23, 59, 59, 990_000, UTC)
    stamps = [(start + timedelta(microseconds=500 * at)).strftime(form) for at in range(40)]
    found = read(write(["when;a", *(f"{stamp};0{decimal}5" for stamp in stamps)]), "a")
    assert found.rate_hz == 2000
    assert found.started == (start - timedelta(hours=1) if is_dated else None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"t,a,b\n", "no rows of numbers"),
        (b"1.5," * 100_000, "65,536 characters"),
        (b"1.5\n" * 100_000 + b"1" * 600_000, "65,536 characters"),
        ((b"1.5," * 2000 + b"\n") * 3, "limit of 1024"),
        (bytes(range(256)) * 9, "is not text"),
        (b"PK\x03\x04", "zip archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_recording_is_refused(tmp_path, refusal, content, cause):
    (path := tmp_path / "run.csv").write_bytes(content)
    assert cause in refusal(path, 1, sample_rate_hz=1000)
