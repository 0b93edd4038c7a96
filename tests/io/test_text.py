"""Text tables, as people and spreadsheets save them."""

import numpy as np
import pytest

import qiht_native as qn

TABLE = np.array([[0.4528, -1.51, 2], [-0.25, 3, 1e-5], [7.5, 0, -0.125], [0.5, 1, 2]])
CLEAN = "0.4528,-1.51,2\n-0.25,3,1e-05\n7.5,0,-0.125\n0.5,1,2\n"
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def prefixed(labels):
    return "".join(f"{label},{line}\n" for label, line in zip(labels, LINES, strict=True))


def loaded(tmp_path, content, name="y.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return qn.io.load(tmp_path / name)


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("\xb5V,b,c\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaced commas": CLEAN.replace(",", " , "),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.split()
    ),
    "declared separator": "sep=;\n" + EUROPEAN,
    "header": "a,b,c\n" + CLEAN,
    "comment": "# a,b,c\n" + CLEAN,
    "title": "Capture 7, second try\n\nRate,360\ny1,y2,y3\n" + CLEAN,
    "padded title": "Capture;;\n;;\na;b;c\n" + EUROPEAN,
    "pandas": ",0,1,2\n" + prefixed(range(4)),
    "r": '"","V1","V2","V3"\n' + prefixed(f'"{i}"' for i in range(1, 5)),
    "named index": "index,a,b,c\n" + prefixed([10, 20, 30, 45]),
    "labels": "name,a,b,c\n" + prefixed("wxyz"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "unicode minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "full width": CLEAN.translate({ord(c): ord(c) + 0xFEE0 for c in "0123456789.-"}),
}


@pytest.mark.filterwarnings("ignore:.*empty cells")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(form, tmp_path):
    np.testing.assert_array_equal(loaded(tmp_path, FORMS[form], "Y.CSV"), TABLE)


@pytest.mark.parametrize("text", [prefixed(range(4)), prefixed(range(1, 5)), "0,1,2\n" + CLEAN])
def test_bare_numbering_is_left_out_with_a_notice(text, tmp_path):
    with pytest.warns(UserWarning, match="only counts"):
        np.testing.assert_array_equal(loaded(tmp_path, text), TABLE)


def test_a_heading_that_may_be_a_damaged_first_value_draws_a_notice(tmp_path):
    with pytest.warns(UserWarning, match="'about 0.1' is taken for a heading"):
        np.testing.assert_array_equal(loaded(tmp_path, "about 0.1\n0.5\n0.4").ravel(), [0.5, 0.4])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1+2i,-3i,(4-1j)\n0.5 - 2i,1,2+-1J\n", [[1 + 2j, -3j, 4 - 1j], [0.5 - 2j, 1, 2 - 1j]]),
        ("1,5+2,5i;3\n", [[1.5 + 2.5j, 3]]),
        ("1 + 2i\n3 - 4i\n", [[1 + 2j], [3 - 4j]]),
        ("1 + 2i   -3.5 - 4i\n", [[1 + 2j, -3.5 - 4j]]),
        ("time_s,v\n0.1,5\n0.2,3\n", [[5], [3]]),
        ("-0,45\n1,51\n", [[-0.45], [1.51]]),
        ("0,1\n2,3\n", [[0, 1], [2, 3]]),
        ("0,1,2,3\n3,0,0,1\n", [[0, 1, 2, 3], [3, 0, 0, 1]]),
        ("1,2,3\n2,5,6\n3,8,9\n", [[1, 2, 3], [2, 5, 6], [3, 8, 9]]),
        ("1,510;-1,510\n-1,510;1,510\n", [[1.51, -1.51], [-1.51, 1.51]]),
        ("a,b\nTrue,FALSE\n", [[1, 0]]),
        ("value\n1\n2\n", [[1], [2]]),
    ],
)
def test_other_spellings(text, expected, tmp_path):
    np.testing.assert_array_equal(loaded(tmp_path, text), expected)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN[:-3], "line 4: 2 values, but line 1 has 3"),
        (CLEAN.replace("-0.25,", "-0.25,9,"), "line 2: 4 values"),
        (CLEAN.replace("-1.51,", ""), "line 2: 3 values, but line 1 has 2"),
        (CLEAN.replace(",3,", ",,"), "line 2, column 2: the value is missing"),
        (CLEAN.replace("0.4528", ""), "line 1, column 1: the value is missing"),
        (CLEAN.replace("-1.51", "-1.5l"), "line 1, column 2: '-1.5l'"),
        (CLEAN.replace("0.4528", "O.4528"), "line 1, column 1"),
        (CLEAN.replace("-0.25", "#N/A"), "line 2, column 1"),
        ("#N/A,#N/A,#N/A\n" + CLEAN, "line 1, column 1"),
        ("NA,NA,NA\n" + CLEAN, "line 1, column 1"),
        ("3,1,2,x\n" + "3,1,2,0,0,1,2,3,1,1\n" * 3, "line 1, column 4"),
        (CLEAN.replace("7.5", "NaN"), "line 3, column 1: 'NaN'"),
        (CLEAN.replace("7.5", "7_5"), "line 3, column 1"),
        (CLEAN + "Total,1,2\n", "line 5, column 1"),
        (EUROPEAN.replace("7,5", "7.5"), "one decimal mark"),
        ('"1,234",5\n6,7\n', "thousands"),
        ("-1,5\n1,5\n", "two columns, or one with decimal commas"),
        ("".join(f"{i},{i * 37 % 64},1\n" for i in range(20)), "data or numbering"),
        ("a,b,c,d\n" + CLEAN, "line 2: 3 values, but the line above names 4"),
        ("only words\n", "no rows of numbers"),
        ("", "empty"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"\x93NUMPY" + bytes(200), "not text"),
    ],
)
def test_a_fault_names_the_file_the_place_and_the_cause(content, words, tmp_path):
    with pytest.raises(ValueError, match=rf"y\.csv.*{words}"):
        loaded(tmp_path, content)


def test_a_row_of_empty_cells_among_the_data_gives_a_notice(tmp_path):
    with pytest.warns(UserWarning, match="empty cells above line 3"):
        np.testing.assert_array_equal(loaded(tmp_path, CLEAN.replace("\n", "\n,,\n", 1)), TABLE)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2,normal\n3,-4,none\n",
        "a,b,class\n1.5,2,N\n3,-4,V\n",
        ',0,1,label\n0,1.5,2,"left, loud"\n1,3,-4,right\n',
        "Trial 2\nx;y;who;where\n1,5;2;first;in\n3;-4;second;out\n",
        "one\t1.5\t2\tup\ntwo\t3\t-4\tdown\n",
        "1.5,2,1st\n3,-4,other\n",
        "1.5 2 up\n3 -4 down\n",
    ],
)
def test_last_columns_of_labels_are_left_out(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    assert qn.io.load(tmp_path / "a.csv").tolist() == [[1.5, 2], [3, -4]]


@pytest.mark.parametrize("last", [("5", "oops"), ("oops", "5"), ("5V", "6V"), ("NA", "NA")])
def test_a_last_column_of_bad_numbers_is_no_label(last, tmp_path):
    (tmp_path / "a.csv").write_text("1.5,2,{}\n3,-4,{}\n".format(*last))
    with pytest.raises(ValueError, match="column 3"):
        qn.io.load(tmp_path / "a.csv")
