"""Finding a case's data files: where the user says, beside the case, in the cache, or at the publisher."""

import hashlib
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from spatialdde.case.schema.data import FileSection
from spatialdde.errors import InputError, RunWarning, suggest
from spatialdde.files import cache_folder, newest, read_noted_text, replacing
from spatialdde.tables import TABLE_SUFFIXES, Table, read_table

DataPaths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None
_WHOLE = ".whole"
_MARKUP = re.compile(r'\s*(<[!?a-zA-Z]|[{[]\s*["{[])')  # the start of HTML, XML or JSON


def locate(files: Mapping[str, FileSection], data: DataPaths, folder: Path) -> dict[str, Path]:
    """The path of each file of a case in `folder`, by the key of its table.

    `data` overrides the case. Each entry is a file (they are taken in the case's order), NAME=FILE for
    `[data.more.NAME]`, or a folder. The remaining files are looked for in the folders, and beside the others.
    """
    entries = [data] if isinstance(data, str | os.PathLike) else list(data or ())
    found, paths = _named(files, [os.fspath(entry) for entry in entries])
    folders, plain = [path for path in paths if path.is_dir()], [path for path in paths if not path.is_dir()]
    open_keys = [key for key in files if key not in found]
    if len(plain) > len(open_keys):
        raise InputError(f"--data: names more files than the {len(files)} that [data] describes. Give fewer.")
    found |= zip(open_keys, plain, strict=False)
    beside = [other for path in found.values() for other in path.parent.glob("*")]
    inside = [path for each in folders for path in each.rglob("*")]
    for key in files.keys() - found.keys():
        name = published_name(files[key])
        if match := _called(name, inside) or _called(name, beside):
            found[key] = match
        elif folders:
            raise InputError(f"[{key}]: {folders[0]} has no file {name}. Put it there, or use {_flag(key)}.")
    return {key: found.get(key) or _own_file(key, section, folder) for key, section in files.items()}


def published_name(section: FileSection) -> str:
    if section.file is not None:
        return PurePosixPath(section.file.replace("\\", "/")).name
    path = re.split(r"[?#]", section.url or "")[0]
    return re.sub(r"[^\w.-]", "_", unquote(PurePosixPath(path).name)).strip(".")[-100:] or "data.csv"


def cached_path(url: str, name: str) -> Path:
    """Where the copy of `url` is kept, once it is downloaded."""
    return cache_folder("data") / hashlib.sha256(url.encode()).hexdigest()[:16] / name


def download(section: FileSection, name: str) -> Path:
    """The cached copy of the section's address, fetched if need be. Raises OSError or ValueError.

    A copy is kept for good once it has a mark beside it. Without one it is fetched again, and serves if that fails.
    """
    from spatialdde.inference.data.fetch import fetch

    assert section.url is not None
    path = cached_path(section.url, name)
    mark, wanted = path.with_name(_WHOLE), section.sha256
    if path.is_file() and (_checksum(path.read_bytes()) == wanted if wanted else mark.exists()):
        return path
    try:
        content, is_framed = fetch(section.url, name)
    except OSError:
        if wanted or not _is_a_table(path, section):
            raise
        warnings.warn(
            f"{name}: cannot be fetched again, so an unconfirmed copy is used: {path}",
            RunWarning,
            stacklevel=2,
        )
        return path
    is_sure = is_framed or bool(wanted) or (path.is_file() and path.read_bytes() == content)
    checksum = _checksum(content)
    if wanted and checksum != wanted:
        raise ValueError(
            f"unpacked, its sha256 is {checksum}, not the case's; the file has changed, or was cut"
        )
    has_an_end = content.startswith(b"PK") or content.rstrip(b"\0").endswith((b"\n", b"\r"))
    if not (is_framed or wanted or has_an_end):
        raise OSError(
            "the answer has no stated length and ends within a line, so it may be cut off; if it is whole, "
            f'set sha256 = "{checksum}"'
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, durable=True) as partial:
        partial.write_bytes(content)
        _check_table(partial, section)
    if is_sure:
        mark.touch()
    else:
        warnings.warn(
            f"{name}: the server stated no length, so a cut between two rows cannot be ruled out. It will be "
            "fetched once more. Setting sha256 settles it.",
            RunWarning,
            stacklevel=2,
        )
    return newest(path)


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _check_table(path: Path, section: FileSection) -> None:
    try:
        is_text = not path.read_bytes().startswith(b"PK")
        if is_text and _MARKUP.match(read_noted_text(path, section.encoding)[0]):
            raise ValueError("the answer is a web page or a message, not a table")
        table = table_of(path, section)
        if len(table.columns) < 2 or not any(map(table.has_numbers, table.distinct_columns())):
            raise ValueError("the answer is no table of times and numbers")
    except InputError as error:
        raise ValueError(f"the answer is no table{str(error).removeprefix(str(path))}") from None


def _is_a_table(path: Path, section: FileSection) -> bool:
    try:
        _check_table(path, section)
    except (ValueError, OSError):
        return False
    return True


def table_of(path: Path, section: FileSection) -> Table:
    keys = ("sheet", "header_line", "decimal", "date_order", "encoding")
    return read_table(path, **{key: getattr(section, key) for key in keys})


def _named(files: Mapping[str, FileSection], entries: list[str]) -> tuple[dict[str, Path], list[Path]]:
    keys = {key.removeprefix("data.more."): key for key in files}
    found, others = {}, []
    for entry in entries:
        name, equals, path = entry.partition("=")
        if not equals or Path(entry).exists():
            others.append(Path(entry))
        elif name in keys:
            found[keys[name]] = Path(path)
        else:
            raise InputError(f"--data {entry}: the case has no [data.more.{name}]. {suggest(name, keys)}")
    for given in (*found.values(), *others):
        if not given.exists():
            raise InputError(f"--data: {given}: no such file. Check the path.")
    return found, others


def _called(name: str, paths: list[Path]) -> Path | None:
    """The file of that name, or else the one whose name only adds to it, as an extract's or a copy's does."""
    tables = {path.resolve(): path for path in paths if path.is_file()}.values()
    matches = [path for path in tables if path.name == name] or [
        path
        for path in tables
        if re.match(re.escape(Path(name).stem) + r"[-_ .(]", path.name)
        and path.suffix.lower() in TABLE_SUFFIXES
    ]
    if len(matches) > 1:
        raise InputError(f"--data: both {matches[0]} and {matches[1]} could be {name}. Name the file itself.")
    return matches[0] if matches else None


def _own_file(key: str, section: FileSection, folder: Path) -> Path:
    path = None if section.file is None else folder / section.file.replace("\\", "/")
    if path is not None and path.exists():
        return path
    name = published_name(section)
    if section.url is None:
        cause = (
            f"[{key}] file: {path} does not exist. Get {name}"
            if path
            else f"[{key}]: names no file. Set file"
        )
        raise InputError(f"{cause}, or give the observations with {_flag(key)}.")
    try:
        return download(section, name)
    except (OSError, ValueError) as error:
        raise InputError(
            f"[{key}] url: cannot download {section.url} ({getattr(error, 'reason', error)}). "
            f"Get the file {name} another way, and give it with {_flag(key)}."
        ) from None


def _flag(key: str) -> str:
    return "--data FILE" if key == "data" else f"--data {key.removeprefix('data.more.')}=FILE"
