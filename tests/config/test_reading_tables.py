"""CSV as spreadsheets save it."""

import pytest

from frgcore import InputError
from frgcore.config import table
from frgcore.config.table import read_table

CLEAN = "t_prime,U,mu\n-0.25,3,van_hove\n0.001,2.5,-1\n"
ROWS = [{"t_prime": -0.25, "U": 3, "mu": "van_hove"}, {"t_prime": 0.001, "U": 2.5, "mu": -1}]


def read(folder, content, **options):
    (folder / "points.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(folder / "points.csv", **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", " , ").replace("-", "−").replace("0.001", "1D-3"),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        "My points,,\n# a, b; c\n" + CLEAN.replace("van_hove", "van_hove  # first, of two"),
        '"t_prime","U","mu"\n"-0.25","3","van_hove"\n"1E-03","2.5","-1"\n',
    ],
    ids=lambda _: "",
)
def test_a_saved_variant_gives_the_same_rows(tmp_path, content):
    assert read(tmp_path, content) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2.5", "2,5"), "line 3: .*decimal comma"),
        (CLEAN.replace("2.5", '"2,5"'), "line 3, column U: .*decimal comma"),
        ("U;mu\n1,000;0\n", "line 2, column U: .*decimal comma"),
        ("U\n2,5\n", "line 2: .*decimal comma"),
        (CLEAN[:-4], "line 3, column mu: .*cut off"),
        (CLEAN[:-3] + '"-1', "line 3: .*cut off"),
        (CLEAN.replace("2.5", "NaN"), "line 3, column U: .*not a finite number"),
        (CLEAN.replace("0.001", "#REF!"), "line 3, column t_prime: .*not a finite number"),
        (CLEAN.replace("t_prime", "U"), "line 1: duplicate column"),
        (CLEAN + CLEAN, "line 4, .*header is repeated"),
        ("1,2\n3,4\n", "line 1: the first row must name"),
        ("U,mu\n", "a row for each point"),
    ],
    ids=lambda _: "",
)
def test_an_ambiguous_table_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_optional_and_text_columns(tmp_path):
    rows = read(
        tmp_path, 'x,Scale,source\n1,,"Ref. #2; A, B"\n2,0.5,2001\n', optional=["scale"], text=["source"]
    )
    assert rows == [
        {"x": 1, "Scale": None, "source": "Ref. #2; A, B"},
        {"x": 2, "Scale": 0.5, "source": "2001"},
    ]


def test_the_row_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 5)
    assert len(read(tmp_path, "U\n" + "1\n" * 5)) == 5
    with pytest.raises(InputError, match="limits are 5 rows"):
        read(tmp_path, "U\n" + "1\n" * 6)


@pytest.mark.parametrize("heading", ["remarks", "Note", "Bemerkung"])
@pytest.mark.parametrize("first", ["3 eV from cRPA", '"near van Hove, maybe"', ""])
def test_a_column_of_remarks_is_left_out(tmp_path, heading, first):
    content = f"t_prime,{heading},U,mu\n-1/4,{first},3,van_hove\n0.001,as before; but lower,5/2,-1\n"
    assert read(tmp_path, content) == read(tmp_path, content.replace("but", "über").encode("cp1252")) == ROWS
    with pytest.raises(InputError, match="line 2: .*save it as UTF-8"):
        read(tmp_path, content.replace("van_hove", "vän").encode("cp1252"))


def test_a_key_or_a_misspelled_one_is_no_remark(tmp_path):
    rows = read(tmp_path, "boundry,hr_file,hoppings.0.t\nopen,my file.dat,mass * 2\n", keys=["hr_file"])
    assert rows == [{"boundry": "open", "hr_file": "my file.dat", "hoppings.0.t": "mass * 2"}]
    with pytest.raises(InputError, match="not a finite number"):
        read(tmp_path, "U,mu\n01/02,0\n")
