import pytest

from gridhelm_cosim.readers.text import encoding_advice, read_text
from gridhelm_cosim.support.errors import InputError

TEXT = "Zeit;Süd €\n\n1;2\n"


@pytest.fixture
def saved(tmp_path):
    def saved(data):
        path = tmp_path / "file.txt"
        path.write_bytes(data)
        return path

    return saved


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("padding", [b"", b"\x1a", bytes(501)])
def test_unicode_encodings(saved, encoding, mark, padding):
    assert read_text(saved((mark + TEXT).encode(encoding) + padding)) == TEXT


@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
def test_windows_code_page_and_line_endings(saved, ending):
    assert read_text(saved(TEXT.replace("\n", ending).encode("cp1252"))) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (b"PK\x03\x04\x14\x00\x06\x00", "binary"),
        (b"\xff\xfea\x00b", "not valid UTF-16"),
        (b"a" * 101, "101 bytes, and the limit is 100"),
    ],
)
def test_refusals(saved, data, cause):
    with pytest.raises(InputError, match=cause):
        read_text(saved(data), max_bytes=100)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="a folder"):
        read_text(tmp_path)


@pytest.mark.parametrize(
    ("encoding", "advised"), [("shift_jis", True), ("utf-8-sig", False), ("utf-16", False)]
)
def test_advice_to_save_as_utf_8(tmp_path, encoding, advised):
    (tmp_path / "study.toml").write_text('name = "表"', encoding)
    assert ("save it as UTF-8" in encoding_advice(tmp_path / "study.toml")) == advised
