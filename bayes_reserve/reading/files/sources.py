"""Opening a file or a DataFrame as a table. A file's kind is told from its content, not its name."""

import gzip
import io
import os
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from bayes_reserve.errors import InputError
from bayes_reserve.files import PathLike
from bayes_reserve.reading.columns.headers import distinct_names
from bayes_reserve.reading.files.delimited import read_delimited
from bayes_reserve.reading.files.table import MOST_BYTES, MOST_ROWS, Format, Table, require_size
from bayes_reserve.reading.files.workbooks import read_workbook


def load_table(source: PathLike | pd.DataFrame, form: Format, name: str) -> Table:
    table = _from_frame(source, name) if isinstance(source, pd.DataFrame) else _from_file(source, form, name)
    require_size(table.name, len(table.frame), MOST_ROWS, "rows")
    return table


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    in_index = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = (frame.reset_index(in_index) if in_index else frame).reset_index(drop=True)
    return Table(name, frame.set_axis(distinct_names(list(frame.columns)), axis=1), np.arange(len(frame)))


def _from_file(source: PathLike, form: Format, role: str) -> Table:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Got a {type(source).__name__} for {role}; give a path or a pandas DataFrame.")
    path = Path(source).expanduser()
    if not path.is_file():
        raise InputError(
            f"{path} is a folder; give a file." if path.is_dir() else f"There is no file {path}; check the path."
        )
    require_size(path.name, path.stat().st_size, MOST_BYTES, "bytes")
    try:
        with path.open("rb") as file:
            start = file.read(4)
        if start == b"PAR1":
            require_size(path.name, parquet.read_metadata(path).num_rows, MOST_ROWS, "rows")
            return _from_frame(pd.read_parquet(path), path.name)
        if start == b"\xd0\xcf\x11\xe0" or (start == b"PK\x03\x04" and _is_workbook(path)):
            return read_workbook(path, form)
        return read_delimited(_content(path, start), path.name, form)
    except PermissionError:
        raise InputError(f"{path} may not be read; close it in other programs, or check its permissions.") from None
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged or cut short ({error}); export it again.") from None


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        require_size(path.name, sum(member.file_size for member in archive.infolist()), MOST_BYTES, "bytes unpacked")
        return any(name in ("[Content_Types].xml", "mimetype") for name in archive.namelist())


def _content(path: Path, start: bytes) -> bytes:
    if start == b"PK\x03\x04":
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
            if len(names) != 1:
                raise InputError(f"{path.name} holds {len(names)} files; unpack it, and give the ledger alone.")
            return archive.read(names[0])
    if start[:2] != b"\x1f\x8b":
        return path.read_bytes()
    unpacked = io.BytesIO()
    with gzip.open(path) as file:
        while piece := file.read(1 << 24):
            require_size(path.name, unpacked.tell() + unpacked.write(piece), MOST_BYTES, "bytes unpacked")
    return unpacked.getvalue()
