"""Reading the columns that identify and describe a claim: its id, status, segment and covariates."""

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.profiles import MOST_LEVELS
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.amounts import parse_amounts
from bayes_reserve.reading.columns.codes import meaning_of
from bayes_reserve.reading.columns.headers import SYNONYMS, Found, find_header, how_to_name, naming, plain, says
from bayes_reserve.reading.files.table import Format, Table, as_text, is_empty
from bayes_reserve.reading.options import Options
from bayes_reserve.reading.rows import CLOSED, OPEN, UNSAID

SAYS_CLOSED = r"(?:closed?|settled|finali[sz]ed|denied|declined|rejected|withdrawn|cancell?ed|re-?closed)\b.*|c|cwp|cnp"
SAYS_OPEN = r"(?:open|re-?open(?:ed)?|pending|active|outstanding|unsettled|in progress)\b.*|o|r"
IS_CLOSED = dict.fromkeys(["yes", "y", "true", "1"], "closed") | dict.fromkeys(["no", "n", "false", "0"], "open")


def read_flag_as_status(table: Table, found: Found) -> None:
    """A column such as "Closed" may hold yes and no in place of dates."""
    if "close_date" in found and "status" not in found:
        header = found["close_date"][0]
        first = set(as_text(table.frame[header].iloc[:1000]).str.lower()) - {""}
        if first <= set(IS_CLOSED) and first - {"0"}:
            found["status"] = found.pop("close_date")
            table.frame[header] = as_text(table.frame[header]).str.lower().replace(IS_CLOSED)


def find_status(table: Table, found: Found, options: Options) -> None:
    """With nothing else to say which claims are closed, a column of words for open and closed is the status."""
    if {"status", "close_date"} & {*found, *options.columns}:
        return
    taken = {find_header(list(table.frame), name) for name in (*options.ignore, *options.covariates)}
    for header in table.frame.columns.difference([*filter(None, taken), *(h for hs in found.values() for h in hs)]):
        if says(header, "policy litigation suit recovery subrogation payment check cheque"):
            continue
        first = as_text(table.frame[header].iloc[:1000]).str.casefold()
        closed, still_open = first.str.fullmatch(SAYS_CLOSED), first.str.fullmatch(SAYS_OPEN)
        is_spelt_out = first.str.len().max() > 1 or says(header, "status state stat")
        if closed.any() and still_open.any() and (closed | still_open).all() and is_spelt_out:
            found["status"] = [header]
            return


def fill_down(table: Table, found: Found, options: Options, audit: Audit) -> None:
    """A report may show a claim once, above its other rows."""
    if not {"claim_id", "accident_date"} <= found.keys():
        return
    header = found["claim_id"][0]
    follows = is_empty(table.frame[header])
    if not follows.any():
        return
    follows = follows & is_empty(table.frame[found["accident_date"][0]]) & np.logical_or.accumulate(~follows)
    if options.fill_down:
        above = np.maximum.accumulate(np.where(follows, 0, np.arange(len(follows))))
        for name in [header, *found.get("evaluation_date", [])]:
            table.frame[name] = table.frame[name].take(above).to_numpy()
        audit.assumptions.append(f"{follows.sum():,} rows with no claim id belong to the claim above them.")
    elif options.on_invalid == "raise" or follows.mean() > 0.1:
        table.refuse(
            header,
            follows,
            "has no claim id, and its row no accident date",
            "If such rows belong to the claim above them, pass fill_down=True (--fill-down). If not, correct them.",
        )


def _ids(values: pd.Series) -> pd.Series:
    text = as_text(values)
    if text.str.endswith(".0").any():  # a whole number that passed through a column of floats
        text = text.str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    return text.mask(text == "")


def owners(table: Table, header: str, ids: pd.Index) -> Array:
    codes, found = pd.factorize(_ids(table.frame[header]))
    return np.append(ids.get_indexer(found), -1)[codes]


def claim_numbers(table: Table, found: Found, options: Options, audit: Audit) -> tuple[Array, pd.Index]:
    if "claim_id" in found:
        header = found["claim_id"][0]
        claim, ids = pd.factorize(_ids(table.frame[header]))
        may_number_rows = plain(header) == "id" and len(ids) == len(claim) and "claim_id" not in options.columns
        if may_number_rows and (other := _behaves_as_id(table, found, options)):
            raise InputError(
                f"In {table.name}, {header!r} differs on every row, but rows with the same {other!r} have the same "
                f"dates. Say which identifies a claim: {naming('claim_id', other)}, or {naming('claim_id', header)}."
            )
        return claim, ids
    if "claim_id" not in options.columns and (other := _behaves_as_id(table, found, options)):
        raise InputError(
            f"{table.name} has no known claim id, but rows with the same {other!r} have the same dates. "
            f"{how_to_name('claim_id', other)} If every row is a claim, name None (--column 'claim_id=')."
        )
    audit.assumptions.append("There is no claim id, so each row is a claim, even if it equals another.")
    numbers = table.rows if table.origin is None else np.arange(1, len(table.rows) + 1)
    return np.arange(len(table.frame)), pd.Index(numbers).astype("str").str.zfill(len(str(numbers[-1])))


def _behaves_as_id(table: Table, found: Found, options: Options) -> str | None:
    sample, dates = table.frame.iloc[:20_000], found["accident_date"] + found["report_date"]
    for header in sample.columns.difference([*options.ignore, *(h for names in found.values() for h in names)]):
        groups = sample.groupby(_ids(sample[header]))[dates]
        repeats = max(1, len(sample) / 100) < groups.ngroups < groups.size().sum()
        is_number = as_text(sample[header]).str.fullmatch(r"-?\d*[.,]\d+").any()
        if repeats and not is_number and (groups.nunique() <= 1).all(axis=None):
            return header
    return None


def read_status(table: Table, found: Found, options: Options, audit: Audit) -> Array | None:
    """Whether each row says open or closed. A column that says something else loses the role."""
    if "status" not in found:
        return None
    header = found["status"][0]
    codes, labels = pd.factorize(as_text(table.frame[header]).str.casefold())
    said = labels.map(lambda label: options.codes.get(label, label))
    closed, still_open = (np.array(said.str.fullmatch(pattern), bool) for pattern in (SAYS_CLOSED, SAYS_OPEN))
    unknown = ~closed & ~still_open & (labels != "")
    meanings = {options.codes.get(label) or meaning_of(label) for label in labels}
    is_of_cheques = "status" not in options.columns and {"payment", "void"} <= meanings and not still_open.any()
    if unknown.any() and ("close_date" in found or is_of_cheques):
        del found["status"], audit.columns["status"]
        audit.assumptions.append(f"{header!r} does not simply say open or closed, so only closing dates count.")
        return None
    if unknown.any():
        table.refuse(
            header,
            unknown[codes],
            "is neither open nor closed",
            f"Say which, as in codes={{{labels[unknown][0]!r}: 'open'}} (--code), or pass columns={{'status': None}}.",
        )
    return np.select([closed, still_open], [CLOSED, OPEN], UNSAID).astype(np.int8)[codes]


def read_traits(table: Table, found: Found, options: Options, form: Format, audit: Audit) -> dict[str, pd.Categorical]:
    traits = {"segment": pd.Categorical(_ids(table.frame[found["segment"][0]]))} if "segment" in found else {}
    if traits and len(traits["segment"].categories) > MOST_LEVELS["segment"]:
        raise InputError(
            f"In {table.name}, {found['segment'][0]!r} has {len(traits['segment'].categories):,} segments, and the "
            f"limit is {MOST_LEVELS['segment']}. Group them, or pass columns={{'segment': None}} (--column segment=)."
        )
    for name in options.covariates:
        header = find_header(list(table.frame), name)
        if header is None:
            raise InputError(f"{table.name} has no column {name!r} for a covariate; choose among {list(table.frame)}.")
        if any(header in names for names in found.values()) or name in (*SYNONYMS, "claim"):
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
