"""Read a text file in whatever encoding an editor or a spreadsheet left it."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ogojax.problem.names import nearest, shown

# A file that is no Unicode does not say which of these it is in.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "mac_roman", "cp850")
SNIFFED_BYTES = 2**16

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_IMPOSTORS = {
    (b"PK\x03\x04",): "an archive, or a workbook that cannot be read here. Save it as text, or a table as .xlsx.",
    (b"\xd0\xcf\x11\xe0",): "an old or a locked workbook. Save it as text, or a table as .xlsx with no password.",
    (b"\x1f\x8b",): "compressed with gzip. Unpack it first.",
    (
        b"PAR1\x15",
        b"\x89HDF",
        b"\x93NUMPY",
        b"\x08",
        b"{\\rtf",
        b"%PDF",
    ): "not plain text. Check that it is the right file.",
    (b"version https://git-lfs",): "a Git LFS pointer. Run `git lfs pull` in its repository.",
    (b"<!DOCTYPE", b"<!doctype", b"<html"): "a saved web page. Download the raw file, not the page that shows it.",
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # copied along with a block of Markdown
_SPACES = re.compile("[\xa0\u2007\u2009\u202f\u3000]")


class Text(NamedTuple):
    """Content with "\\n" between its lines, and ordinary spaces."""

    content: str
    code_page: str | None  # the one that was assumed, if the file is no Unicode


def read_text(path: Path, limit: int, expected: Sequence[str] = ()) -> Text:
    """The text of a file of at most `limit` bytes. `expected` words tell code pages apart."""
    data = _read(path, limit)
    for openings, cause in _IMPOSTORS.items():
        if data.startswith(openings):
            raise ValueError(f"{path} is {cause}")
    marked, code_page = _marked_encoding(data), None
    try:
        content = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked or _mostly_utf8(data[: error.start + SNIFFED_BYTES]):
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"{path} is in {(marked or 'utf-8').upper()}, but line {line} holds a character in another encoding. "
                "Type it again, and save the file as UTF-8."
            ) from None
        code_page = _code_page(data[:SNIFFED_BYTES], expected)
        content = data.decode(code_page, errors="replace")
    content = with_plain_spaces(content).rstrip("\0")
    if "\0" in content:
        raise ValueError(f"{path} is not plain text: it holds zero bytes. Check that it is the right file.")
    if not content or content.isspace():
        raise ValueError(f"{path} is empty. Check that it was saved.")
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Text(_FENCE.sub("", content) if "```" in content else content, code_page)


def with_plain_spaces(text: str) -> str:
    """Without invisible marks, and with ordinary spaces for the fixed and narrow ones."""
    return _SPACES.sub(" ", _INVISIBLE.sub("", text))


def _read(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise ValueError(f"{path} is a folder. Give a file.")
        size = path.stat().st_size
        with path.open("rb") as file:
            data = file.read(limit + 1) if size <= limit else b""  # a pipe or a device has no size
    except FileNotFoundError:
        raise ValueError(f"There is no file {path}. {_neighbour(path)}") from None
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    if max(size, len(data)) > limit:
        raise ValueError(f"{path} is larger than the limit of {limit // 2**20} MiB for such a file. Use a smaller one.")
    return data


def _neighbour(path: Path) -> str:
    meant = nearest(path.name, (each.name for each in path.parent.glob("*")))
    return "Check the path." if meant is None else f"Did you mean {shown(meant)}?"


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)  # Latin letters in UTF-16 have one zero byte each
    if max(even, odd) > len(data[:400]) / 4 > min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mostly_utf8(data: bytes) -> bool:
    content = data.decode(errors="replace")
    return len(content) - len(content.encode("ascii", errors="ignore")) >= 2 * content.count("\ufffd")


def _code_page(start: bytes, expected: Sequence[str]) -> str:
    telling = [word.casefold() for word in expected if not word.isascii()][:100]

    def matches(page: str) -> int:
        content = start.decode(page, errors="replace").casefold()
        return sum(word in content for word in telling)

    return max(CODE_PAGES, key=matches)
