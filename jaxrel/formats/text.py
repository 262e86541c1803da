"""The one place where users' files are read and decoded."""

import codecs
import gzip
import io
import locale
import re
import zlib
from contextlib import suppress
from pathlib import Path

from jaxrel.errors import JaxrelError, notify
from jaxrel.limits import check_count

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_GZIP, _MOST_UNPACKED_BYTES = b"\x1f\x8b", 1 << 30
_CODE_PAGES = ("cp1252", "cp1250", "cp932", "cp936", "cp1251")  # after the machine's own
_ODD_SPACES = re.compile("[\u00a0\u2007\u202f]")


def read_text(
    path: Path,
    is_ascii_language: bool = False,
    is_table: bool = False,
    declared: re.Pattern[bytes] | None = None,
) -> str:
    """The file's text with plain spaces and line ends, whichever way an editor saved it.

    In an ASCII language other bytes can only be in comments, so their code page does not matter.
    A table may be in a Windows code page, as spreadsheets save it so. `declared` finds the name
    of an encoding that the file states itself.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise JaxrelError(f"cannot read {path}: {error.strerror}") from None
    data = _unpacked(data, path) if data.startswith(_GZIP) else data
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if declared and (stated := declared.match(data.lstrip())):
        with suppress(UnicodeDecodeError, LookupError):
            data = data.decode(stated[1].decode()).encode() if b"16" not in stated[1] else data
    try:
        text = data.decode(encoding, "replace" if is_ascii_language else "strict")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = f"{path}:{line}: byte 0x{data[error.start]:02x} is not UTF-8"
        # Mixed with UTF-8, or marked, the file is damaged rather than in a code page.
        if encoding != "utf-8" or not is_table or not data[: error.start].isascii():
            raise JaxrelError(f"{problem}. Save the file as UTF-8.") from None
        text = _in_code_page(data, problem)
    if "\0" in text:
        raise JaxrelError(f"{path} is binary, or UTF-16 without a mark. Save it as UTF-8 text.")
    text = _ODD_SPACES.sub(" ", text.replace("\r\n", "\n").replace("\r", "\n"))
    return text.rstrip("\x1a")


def format_suffix(path: Path) -> str:
    """That of tree.xml.gz is .xml."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _unpacked(data: bytes, path: Path) -> bytes:
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(_MOST_UNPACKED_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise JaxrelError(f"{path} is a damaged gzip file: {error}") from None
    check_count(len(unpacked), _MOST_UNPACKED_BYTES, f"the bytes that {path} unpacks to")
    return unpacked


def _in_code_page(data: bytes, problem: str) -> str:
    """Numbers are the same in every code page. Names may not be, so the choice is told."""
    for name in dict.fromkeys([locale.getencoding(), *_CODE_PAGES]):
        with suppress(UnicodeDecodeError, LookupError):
            text = data.decode(name)
            word = re.search(r"\w*[^\x00-\x7f]+\w*", text)
            notify(
                f"{problem}, so the file is read in the Windows code page {name}. If "
                f"'{word and word[0]}' looks wrong, save it as UTF-8."
            )
            return text
    raise JaxrelError(f"{problem}. Save the file as UTF-8.")
