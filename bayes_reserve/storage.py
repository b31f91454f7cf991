"""The fit file: one NetCDF file of ArviZ groups, with the claims and a JSON record beside them."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import Clock, to_date
from bayes_reserve.errors import InputError
from bayes_reserve.files import PathLike, atomic

FIT_FORMAT = 4
# Earlier releases can still open a fit without judgement, and must refuse one whose judgement they would ignore.
FORMAT_WITHOUT_JUDGEMENT = 3
GROUP = "bayes_reserve"
TABLES = ("_claims", "_payments", "_exposure", "_estimates", "_reopenings")
DATES = ("valuation_date", "reported_from", "_snapshot_date")
FLAGS = ("_has_closing", "_has_payment_dates", "_net_recoveries")
# The groups that a user adds, such as the log-likelihood, would take long to compress and shrink little.
LEVELS = dict.fromkeys(["/posterior", "/sample_stats", f"/{GROUP}"], 4)
LARGEST_CHUNK = 2**25  # bytes; a variable compresses best in one piece


def write_netcdf(tree: xr.DataTree, path: PathLike, levels: Mapping[str, int]) -> None:
    """``levels`` has zlib's level for each group that is to be compressed, by its path."""
    encoding = {
        node.path: {
            name: _encoding(variable, levels.get(node.path))
            for name, variable in node.data_vars.items()
            if variable.ndim and variable.size and variable.dtype.kind in "fiu"
        }
        for node in tree.subtree
    }
    # HDF5 can crash on a full disk, so the file is made in memory and written as plain bytes.
    content = tree.to_netcdf(engine="h5netcdf", encoding=encoding)
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def _encoding(variable: xr.DataArray, level: int | None) -> dict[str, Any]:
    if level is None:
        return {"fletcher32": True}
    whole = {"chunksizes": variable.shape} if variable.nbytes <= LARGEST_CHUNK else {}
    return {"fletcher32": True, "zlib": True, "complevel": level, "shuffle": True} | whole


def write_fit(path: PathLike, idata: xr.DataTree, claims: Claims, record: dict[str, Any]) -> None:
    about = {name: getattr(claims, name) for name in (*DATES, "evaluation_dates", "covariates", *FLAGS)}
    about |= {"audit": asdict(claims.audit), "clock": asdict(claims._clock)}
    contents = {"record": json.dumps(record | {"claims": about}, default=_encode).encode()}
    for name in TABLES:
        if (table := getattr(claims, name)) is not None:
            contents[name.lstrip("_")] = table.to_parquet(index=False, compression="zstd")
    tree = idata.copy()
    tree[GROUP] = xr.Dataset({name: (f"{name}_byte", np.frombuffer(data, np.uint8)) for name, data in contents.items()})
    tree.attrs = tree.attrs | {
        "format": "bayes_reserve fit",
        "format_version": FIT_FORMAT if "judgement" in record else FORMAT_WITHOUT_JUDGEMENT,
        "checksum": _checksum(tree),
    }
    write_netcdf(tree, path, LEVELS)


def read_fit(path: PathLike) -> tuple[xr.DataTree, Claims, dict[str, Any]]:
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {file}; check the path.")
    damaged = f"{file} is damaged, or is not a saved fit. Restore it from a copy, or fit again."
    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            tree = opened.load()
        version = int(tree.attrs["format_version"])
        is_fit = tree.attrs["format"] == "bayes_reserve fit"
        intact = is_fit and (version > FIT_FORMAT or tree.attrs["checksum"] == _checksum(tree))
    except Exception as error:  # HDF5 reports damage through almost any type of error
        raise InputError(damaged) from error
    if not intact:
        raise InputError(damaged)
    if version > FIT_FORMAT:
        raise InputError(
            f"{file} has format version {version}, and this release reads up to {FIT_FORMAT}; upgrade bayes_reserve."
        )
    contents = {name: variable.to_numpy().tobytes() for name, variable in tree[GROUP].data_vars.items()}
    record = json.loads(contents["record"], object_hook=_decode)
    if version == 1:
        _upgrade_from_1(record["layouts"]["severity"])
    idata = tree.drop_nodes(GROUP)
    idata.attrs = {
        name: value for name, value in tree.attrs.items() if name not in ("format", "format_version", "checksum")
    }
    for node in idata.subtree:
        for variable in node.variables.values():
            variable.encoding = {}
    return idata, _claims(record.pop("claims"), contents), record


def _upgrade_from_1(severity: dict[str, Any]) -> None:
    """In format 1, the dynamic amounts had one shape at every age."""
    for size in severity.get("sizes", {}).values():
        size["stage_of"] = np.zeros(len(severity["bands"]["age"]), np.int64)


def _claims(about: dict[str, Any], contents: dict[Any, bytes]) -> Claims:
    tables: dict[str, Any] = dict.fromkeys(TABLES)
    for name in TABLES:
        if name.lstrip("_") in contents:
            table = pd.read_parquet(io.BytesIO(contents[name.lstrip("_")]))
            tables[name] = table.astype(dict.fromkeys(table.select_dtypes("datetime"), "datetime64[s]"))
    # Formats 1 and 2 have no estimates, loss runs or reopenings.
    dates: dict[str, Any] = {name: about.get(name) and to_date(about[name], name) for name in DATES}
    return Claims(
        evaluation_dates=tuple(to_date(run, "evaluation_dates") for run in about.get("evaluation_dates", ())),
        audit=Audit(**about["audit"]),
        covariates=tuple(about["covariates"]),
        _clock=Clock(**about["clock"]),
        **dates,
        **tables,
        **{name: about[name] for name in FLAGS},
    )


def _checksum(tree: xr.DataTree) -> str:
    """Of all that a reserve is drawn from."""
    digest = hashlib.sha256()
    for group in ("posterior", GROUP):
        for name in sorted(map(str, tree[group].data_vars)):
            digest.update(name.encode() + tree[group][name].to_numpy().tobytes())
    return digest.hexdigest()


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"array": value.ravel().tolist(), "dtype": value.dtype.name, "shape": value.shape}
    return f"{value:%Y-%m-%d}" if isinstance(value, pd.Timestamp) else value.item()


def _decode(item: dict[str, Any]) -> Any:
    if item.keys() == {"array", "dtype", "shape"}:
        return np.array(item["array"], item["dtype"]).reshape(item["shape"])
    return item
