"""The one place that reads users' text and writes their files."""

import codecs
import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from boxdro.problems.errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

UNDECODED = "\ufffd"


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes show."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding

    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    sample = head[:256]
    quarter = len(sample) / 4
    if sample[1::2].count(0) > quarter:
        return "utf-16-le"
    if sample[0::2].count(0) > quarter:
        return "utf-16-be"
    return "utf-8"


def read_text(path: PathLike, max_bytes: int = 64 << 20) -> str:
    """A file's text with plain line ends.

    Bytes of a legacy code page become UNDECODED: harmless in a comment, and for the caller to refuse elsewhere.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes >> 20} MB")

    text = data.decode(encoding_of(data), errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")  # a second byte order mark, and DOS's end of file


def check_writable(path: PathLike) -> None:
    """Refuses an output path before any work is spent on its content."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {target.parent}")
    if not target.exists() and not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


def make_folder(path: PathLike) -> Path:
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot make the folder {path}: {reason}") from None
    return folder


@contextlib.contextmanager
def _reporting_write_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:  # the reader has gone, which is not the writer's fault
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yields a temporary path, which replaces `path` only if the block ends without an error."""
    check_writable(path)
    given = Path(path)
    if given.exists() and not given.is_file():  # a device or a pipe cannot be replaced
        with _reporting_write_errors(path):
            yield given
        return

    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        with _reporting_write_errors(path):
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
            os.replace(temporary, target)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Writes UTF-8 atomically."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")
