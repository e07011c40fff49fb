import pytest

from recon.support.text import parse_number, read_lines


@pytest.fixture
def lines_of(tmp_path):
    def read(data, **options):
        (tmp_path / "a.txt").write_bytes(data)
        return read_lines(tmp_path / "a.txt", **options)

    return read


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(lines_of, encoding, end):
    text = end.join(["\u201cµm\u201d", "", "\u20131.5\xa0\u2018a\u2019"])
    assert lines_of(text.encode(encoding)) == ['"µm"', "", "-1.5 'a'"]


def test_pasted_text(lines_of):
    data = "\ufeff\u2212\uff11\u200b\n\ufeffµ\n".encode() + b"\xb5"
    assert lines_of(data) == ["-1", "µ", "µ"]


@pytest.mark.parametrize("data", [b"PK\3\4\0\0 zipped", b"{\\rtf1 1.5}", bytes(64)])
def test_what_is_not_text_is_refused(lines_of, data):
    with pytest.raises(ValueError, match="not plain text"):
        lines_of(data)


def test_a_large_file_is_refused(lines_of):
    assert lines_of(b"1234", limit=4) == ["1234"]
    with pytest.raises(ValueError, match="at most 4 bytes"):
        lines_of(b"12345", limit=4)


@pytest.mark.parametrize(
    ("text", "value"),
    [(" 12 ", 12), ("-0,375", -0.375), ("1,5E-3", 0.0015), ("1234,567", 1234.567), (".5", 0.5)],
)
def test_numbers(text, value):
    assert parse_number(text) == value


def test_a_comma_that_may_mark_thousands_is_refused():
    with pytest.raises(ValueError, match=r"write 1\.234 or 1234"):
        parse_number("1,234")


@pytest.mark.parametrize("text", ["", "nan", "1.234,5", "1 234", "5 mm", "1_0"])
def test_other_text_is_no_number(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(text)
