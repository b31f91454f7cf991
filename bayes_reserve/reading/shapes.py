"""From the shapes that extracts come in to one row a payment."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.amounts import parse_amounts
from bayes_reserve.reading.cells.date_text import NO_DATE, TIME, read_date
from bayes_reserve.reading.cells.dates import DateColumn, settle_dates
from bayes_reserve.reading.columns.headers import SYNONYMS, find_header, how_to_name, match_columns
from bayes_reserve.reading.files.clutter import remove_clutter
from bayes_reserve.reading.files.table import Format, Table, as_text, is_empty
from bayes_reserve.reading.rows import Rows

PAYMENT_ROLES = ["claim_id", "payment_date", "amount"]
CLAIM_ROLES = [role for role in SYNONYMS if role not in PAYMENT_ROLES[1:]]
CLOSED = r"(?:closed?|settled|finali[sz]ed|denied|declined|rejected|withdrawn|cancell?ed|re-?closed)\b.*|c|cwp|cnp"
OPEN = r"(?:open|re-?open(?:ed)?|pending|active|outstanding|unsettled|in progress)\b.*|o|r"


def standard_rows(
    main: Table,
    payments: Table | None,
    columns: Mapping[str, str | None],
    covariates: tuple[str, ...],
    form: Format,
    audit: Audit,
) -> Rows:
    """The rows of a ledger, or of a claims table followed by those of its payments table."""
    paying = payments or main
    found = match_columns(list(main.frame), columns, main.name, CLAIM_ROLES if payments else SYNONYMS)
    paid = match_columns(list(payments.frame), columns, payments.name, PAYMENT_ROLES) if payments else found
    _require_columns(main, found, paying, paid, columns)
    _read_flag_as_status(main, found)
    audit.columns = {role: header for role in SYNONYMS if (header := found.get(role) or paid.get(role))}
    audit.assumptions += main.assumptions + (payments.assumptions if payments else [])
    amount = remove_clutter(main, found, form, audit)
    if main.frame.empty:
        raise InputError(f"{main.name} has no rows of data; check the file, or the sheet.")

    claim, ids = _claim_numbers(main, found, "claim_id" in columns, audit)
    rows = Rows([main.name], np.zeros(len(claim), np.int8), main.rows, ids, claim, {}, np.full(len(claim), np.nan))
    if payments:
        amount, owner = remove_clutter(payments, paid, form, audit), _owners(payments, paid["claim_id"], ids)
        rows = rows.followed_by(payments.name, payments.rows, owner)
        rows.faults[f"a {paid['claim_id']!r} that is not in {main.name}"] = rows.claim < 0
        rows.faults[f"a {paid['claim_id']!r} that is not in {main.name}"][: len(claim)] = False

    def spread(values: Array, table: Table, empty: object) -> Array:
        """One table's values, on the rows of both."""
        padding = np.full(len(rows.claim) - len(values), empty, values.dtype)
        return np.concatenate([values, padding] if table is main else [padding, values])

    def placed(days: dict[str, Array]) -> dict[str, Array]:
        return {
            role: spread(values, paying if role == "payment_date" else main, NO_DATE) for role, values in days.items()
        }

    assert amount is not None
    rows.amount = spread(amount, paying, np.nan)
    rows.is_marked = spread(np.isnan(amount) & ~is_empty(paying.frame[paid["amount"]]), paying, False)
    dated = {
        role: DateColumn.read(paying if role == "payment_date" else main, header, form, audit)
        for role, header in audit.columns.items()
        if role.endswith("_date")
    }
    rows.dates = placed(settle_dates(dated, lambda days: rows.count_disorder(placed(days)), audit))
    for role in ("close_date", "payment_date"):
        rows.dates.setdefault(role, np.full(len(rows.claim), NO_DATE))
    if (status := _status(main, found, audit)) is not None:
        rows.status = spread(status, main, -1)
    for name, values in _traits(main, found, covariates, form, audit).items():
        rows.traits[name] = pd.Categorical.from_codes(spread(values.codes, main, -1), values.categories)
    _note_unused(main, columns, form, audit)
    return rows


def _require_columns(
    main: Table, found: dict[str, str], paying: Table, paid: dict[str, str], given: Mapping[str, str | None]
) -> None:
    headers = list(dict.fromkeys([*main.frame, *paying.frame]))
    for role, header in given.items():
        if header is not None and find_header(headers, str(header)) is None:
            raise InputError(f"There is no column {header!r} for the {role}; choose one of {headers}.")
    needed = [(main, found, "accident_date"), (main, found, "report_date"), (paying, paid, "amount")]
    if paying is not main:
        needed += [(main, found, "claim_id"), (paying, paid, "claim_id")]
    for table, matched, role in needed:
        if role not in matched:
            shown = [header[:40] for header in table.frame.columns[:30]]
            raise InputError(
                f"No column of {table.name} is known to be the {role}; its columns are {shown}. {how_to_name(role)}"
            )


def _read_flag_as_status(table: Table, found: dict[str, str]) -> None:
    """A column such as "Closed" may hold yes and no in place of dates."""
    if "close_date" in found and "status" not in found:
        flags = {
            "yes": "closed",
            "y": "closed",
            "true": "closed",
            "1": "closed",
            "no": "open",
            "n": "open",
            "false": "open",
            "0": "open",
        }
        first = set(as_text(table.frame[found["close_date"]].iloc[:1000]).str.lower()) - {""}
        if first <= set(flags) and first - {"0"}:
            header = found["status"] = found.pop("close_date")
            table.frame[header] = as_text(table.frame[header]).str.lower().replace(flags)


def _ids(values: pd.Series) -> pd.Series:
    text = as_text(values)
    if text.str.endswith(".0").any():  # a whole number that passed through a column of floats
        text = text.str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    return text.mask(text == "")


def _owners(payments: Table, header: str, ids: pd.Index) -> Array:
    codes, found = pd.factorize(_ids(payments.frame[header]))
    return np.append(ids.get_indexer(found), -1)[codes]


def _claim_numbers(table: Table, found: dict[str, str], is_waived: bool, audit: Audit) -> tuple[Array, pd.Index]:
    if "claim_id" in found:
        return pd.factorize(_ids(table.frame[found["claim_id"]]))
    sample, dates = table.frame.iloc[:20_000], [found["accident_date"], found["report_date"]]
    for header in [] if is_waived else sample.columns.difference(list(found.values())):
        groups = sample.groupby(_ids(sample[header]))[dates]
        looks_like_id = max(1, len(sample) / 100) < groups.ngroups < groups.size().sum() and (
            groups.nunique() <= 1
        ).all(axis=None)
        if looks_like_id and not as_text(sample[header]).str.fullmatch(r"-?\d*[.,]\d+").any():
            raise InputError(
                f"{table.name} has no known claim id, but rows with the same {header!r} have the same dates. "
                f"{how_to_name('claim_id', header)} If every row is a claim, name None (--column 'claim_id=')."
            )
    audit.assumptions.append("There is no claim id, so each row is a claim, even if it equals another.")
    return np.arange(len(table.frame)), pd.Index(table.rows).astype("str").str.zfill(len(str(table.rows[-1])))


def _status(table: Table, found: dict[str, str], audit: Audit) -> Array | None:
    """1 for closed, 0 for open, and -1 where a row does not say."""
    if "status" not in found:
        return None
    codes, words = pd.factorize(as_text(table.frame[found["status"]]).str.lower())
    closed, still_open = (np.array(words.str.fullmatch(pattern), bool) for pattern in (CLOSED, OPEN))
    unknown = (~closed & ~still_open & (words != ""))[codes]
    if unknown.any() and "close_date" in found:
        audit.assumptions.append(
            f"{audit.columns.pop('status')!r} does not simply say open or closed, so only closing dates count."
        )
        return None
    table.refuse(
        found["status"],
        unknown,
        "is neither open nor closed",
        "Write 'open' or 'closed', or pass columns={'status': None}.",
    )
    return np.select([closed, still_open], [1, 0], -1).astype(np.int8)[codes]


def _traits(
    table: Table, found: dict[str, str], covariates: tuple[str, ...], form: Format, audit: Audit
) -> dict[str, pd.Categorical]:
    traits = {"segment": pd.Categorical(_ids(table.frame[found["segment"]]))} if "segment" in found else {}
    for name in covariates:
        header = find_header(list(table.frame), name)
        if header is None:
            raise InputError(f"{table.name} has no column {name!r} for a covariate; choose among {list(table.frame)}.")
        if header in audit.columns.values() or name in (*SYNONYMS, "claim"):
            raise InputError(
                f"{name!r} is a column of the ledger itself, or named like one; rename it or leave it out."
            )
        audit.columns[name], values = header, table.frame[header]
        text = _ids(values)
        is_code = isinstance(values.dtype, pd.CategoricalDtype) or text.str.contains(r"^0\d").any()
        is_number = not is_code and (text.dropna().str.fullmatch(r"(?i)-?[\d.,]+(?:e[+-]?\d+)?|n/?a|nan|null")).all()
        traits[name] = pd.Categorical(parse_amounts(table, header, form, audit) if is_number else text)
        audit.assumptions.append(
            f"The covariate {name!r} is read as {'a number' if is_number else 'a category'}, known at the report."
        )
    return traits


def _note_unused(table: Table, given: Mapping[str, str | None], form: Format, audit: Audit) -> None:
    unused = [header for header in table.frame if header not in audit.columns.values()]
    if unused:
        audit.assumptions.append(f"These columns are not used: {', '.join(map(repr, unused))}.")
    has = {*audit.columns, *given, *(["close_date"] if "status" in audit.columns else [])}
    for role in [role for role in ("close_date", "payment_date") if role not in has]:
        for header in unused:
            cells = _ids(table.frame[header].iloc[:200]).dropna().str.replace(TIME, "", regex=True)
            if len(cells) and all(
                len(cell) >= 6
                and 0 < max(read_date(cell, form.year)[0]) < 50_000
                and not cell.replace(".", "", 1).isdigit()
                for cell in cells
            ):
                audit._doubts.append(
                    f"The ledger has no known {role}, but {header!r} holds dates. {how_to_name(role, header)}"
                )
