"""Opening files or DataFrames as one table. A file's kind is told from its content, not its name."""

import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from bayes_reserve.errors import InputError
from bayes_reserve.files import PathLike
from bayes_reserve.reading.columns.headers import distinct_names
from bayes_reserve.reading.files.delimited import read_delimited
from bayes_reserve.reading.files.limits import (
    MOST_BYTES,
    MOST_ROWS,
    is_out_of_memory,
    require_room,
    require_size,
    require_width,
    within_memory,
)
from bayes_reserve.reading.files.run_dates import date_of_key
from bayes_reserve.reading.files.stacks import stack
from bayes_reserve.reading.files.stated_dates import dates_in_titles
from bayes_reserve.reading.files.table import Format, Part, Table
from bayes_reserve.reading.files.workbooks import read_workbook

type Single = PathLike | pd.DataFrame
type Source = Single | Sequence[Single] | Mapping[Any, Single]

ZIP, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
HIDDEN = re.compile(r"(?i)(?:^|/)(?:\.[^./]|~\$|__MACOSX|thumbs\.db$|desktop\.ini$)")
NOT_DATA = re.compile(r"(?i)(?:^|/)read_?me[^/]*$|\.(?:md|pdf|docx?|pptx?|html?|toml|json|png|jpe?g|log|sql|py)$")


def load_table(source: Source, form: Format, name: str) -> Table:
    """One table, from a file or a DataFrame, or from several: a list, a mapping by date, a folder or a zip."""
    label = Path(source).name or name if isinstance(source, str | os.PathLike) else name
    notes: list[str] = []
    with within_memory(label):
        parts = _parts(source, form, name, notes)
        if not parts:
            raise InputError(f"There is no file of data in {label}; give at least one.")
        require_size(label, sum(len(part.table.frame) for part in parts), MOST_ROWS, "rows")
        if len(parts) > 1 or parts[0].date:
            table = stack(parts, form, label)
        else:
            table = parts[0].table
            stated = dates_in_titles(table.above_header, form)
            table.stated_date = stated.pop() if len(stated) == 1 else None
    table.assumptions += notes
    return table


def _parts(source: Source, form: Format, name: str, notes: list[str]) -> list[Part]:
    if isinstance(source, Mapping):
        parts = []
        for key, single in source.items():
            date = date_of_key(key, form)
            found = _open(single, form, f"the table for {date}", notes)
            if len(found) != 1:
                raise InputError(found and found[0].question or f"Give one file or sheet for {date}, not {len(found)}.")
            parts.append(Part(found[0].table, [], date=date))
        return parts
    if isinstance(source, list | tuple):
        return [part for i, one in enumerate(source, 1) for part in _open(one, form, f"table {i} of {name}", notes)]
    return _open(source, form, name, notes)


def _open(source: object, form: Format, name: str, notes: list[str]) -> list[Part]:
    if isinstance(source, pd.DataFrame):
        return [Part(_from_frame(source, name), [])]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Got a {type(source).__name__} for {name}; give a path or a pandas DataFrame.")
    path = Path(source).expanduser()
    try:
        if path.is_dir():
            names = _data_files([entry.name + "/" * entry.is_dir() for entry in path.iterdir()], path.name, notes)
            return [part for file in names for part in _open(path / file, form, name, notes)]
        if not path.is_file():
            raise InputError(f"There is no file {path}; check the path.")
        require_size(path.name, path.stat().st_size, MOST_BYTES, "bytes")
        with path.open("rb") as file:
            parts = _from_file(file, path.name, form, notes)
    except PermissionError:
        raise InputError(f"{path} may not be read; close it in other programs, or check its permissions.") from None
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile, pa.ArrowException) as error:
        if is_out_of_memory(error):
            raise
        raise InputError(f"{path} is damaged or cut short ({error}); export it again.") from None
    for part in parts:
        part.folder = path.parent.name
    return parts


def _data_files(names: list[str], holder: str, notes: list[str]) -> list[str]:
    shown = sorted(name for name in names if not HIDDEN.search(name))
    others = [name for name in shown if name.endswith("/") or NOT_DATA.search(name)]
    if others:
        notes.append(f"In {holder}, {others[:10]} are not files of data, and are left out.")
    return [name for name in shown if name not in others]


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    require_width(name, frame.shape[1])
    in_index = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = (frame.reset_index(in_index) if in_index else frame).reset_index(drop=True)
    return Table(name, frame.set_axis(distinct_names(list(frame.columns)), axis=1), np.arange(len(frame)))


def _from_file(file: IO[bytes], name: str, form: Format, notes: list[str], is_packed: bool = False) -> list[Part]:
    start = file.read(4)
    file.seek(0)
    if start == b"PAR1":
        metadata = parquet.read_metadata(file)
        require_size(name, metadata.num_rows, MOST_ROWS, "rows")
        require_width(name, metadata.num_columns)
        return [Part(_from_frame(pd.read_parquet(file), name), [name])]
    if start == ZIP:
        with zipfile.ZipFile(file) as archive:
            require_size(name, sum(member.file_size for member in archive.infolist()), MOST_BYTES, "bytes unpacked")
            if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                if is_packed:
                    raise InputError(f"{name} is a zip within a zip; unpack it, and give the files themselves.")
                return _from_zip(archive, name, form, notes)
        file.seek(0)
    if start in (ZIP, XLS):
        return read_workbook(file.read(), name, form)
    return [Part(read_delimited(_gunzip(file, name) if start[:2] == b"\x1f\x8b" else file.read(), name, form), [name])]


def _from_zip(archive: zipfile.ZipFile, name: str, form: Format, notes: list[str]) -> list[Part]:
    members = [member for member in archive.namelist() if not member.endswith("/") and not HIDDEN.search(member)]
    members = members if len(members) == 1 else _data_files(members, name, notes)
    parts = []
    for member in members:
        require_room(archive.getinfo(member).file_size)
        path = PurePosixPath(member)
        label = name if len(members) == 1 else f"{path.name} in {name}"
        found = _from_file(io.BytesIO(archive.read(member)), label, form, notes, is_packed=True)
        for part in found:
            if label in part.labels and len(members) > 1:  # the zip's own name dates none of its files
                part.labels = [member if text == label else text for text in part.labels]
                part.table.name = part.table.name.replace(label, f"{member} in {name}")
        parts += found
    return parts


def _gunzip(file: IO[bytes], name: str) -> bytes:
    unpacked = io.BytesIO()
    with gzip.open(file) as packed:
        while piece := packed.read(1 << 24):
            require_size(name, unpacked.tell() + unpacked.write(piece), MOST_BYTES, "bytes unpacked")
    return unpacked.getvalue()
