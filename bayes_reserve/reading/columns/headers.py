"""Deciding which column is which."""

import re
from collections.abc import Iterable, Sequence

from bayes_reserve.errors import InputError

HEADER_SEARCH_ROWS = 60


def _dated(words: str, others: str = "") -> set[str]:
    forms = ("{}date", "date{}", "dateof{}", "{}dt", "dt{}", "{}on", "{}day", "{}datetime", "{}timestamp")
    return {form.format(word) for word in words.split() for form in forms} | set(others.split())


CUMULATIVE = {
    "cumulativepaid",
    "paidcumulative",
    "cumulativeamount",
    "cumpaid",
    "cumulativepayment",
    "cumulativepayments",
    "paidtodate",
}
SYNONYMS = {
    "claim_id": {
        f"{thing}{word}"
        for thing in ("claim", "clm", "accident", "loss")
        for word in ("id", "no", "nr", "num", "number", "ref", "reference", "key")
    }
    | {"id", "claim"},
    "accident_date": _dated(
        "accident acc loss incident occurrence occurred event injury", "accident dol doa occurrence"
    ),
    "report_date": _dated(
        "report reported reporting rpt received notification notified notice fnol",
        "report reported reporting received notified dor fnol",
    ),
    "close_date": _dated(
        "close closed closing closure settlement settled settle fin finalised finalized finalisation finalization",
        "closed settled",
    ),
    "payment_date": _dated("payment pay paid pmt transaction trans txn lasttrans lasttransaction lastpayment"),
    "amount": CUMULATIVE
    | {
        f"{word}{noun}"
        for word in ("", "paid", "payment", "claim", "transaction", "close", "settlement", "settled", "loss")
        for noun in ("amount", "amt")
    }
    | {
        "paid",
        "amountpaid",
        "paidloss",
        "losspaid",
        "paymentsize",
        "totalpaid",
        "paidtotal",
        "totalpayment",
        "aggclaim",
        "grosspaid",
        "netpaid",
        "incrementalpaid",
    },
    "status": {"status", "claimstatus", "openclosed"},
    "segment": {"segment"},
}
# These are told from the words of a header together with the column's values, so they have no synonyms.
OTHER_ROLES = (
    "evaluation_date", "reopen_date", "estimate_date", "paid", "recovery", "case_reserve", "incurred",
    "transaction_type", "transaction_id", "part", "currency",
)  # fmt: skip
ROLES = (*SYNONYMS, *OTHER_ROLES)
MAY_BE_SEVERAL = ("amount", "paid", "recovery", "case_reserve", "incurred", "transaction_type", "part")
PERIOD = r"(?:date|dt|month|period|quarter|year|end|asof|asat|on|at|of)*"
EVALUATION = re.compile(
    rf"{PERIOD}(?:eval(?:uation|uated)?|valu(?:ation|ed)|val(?=d)|asof|asat|snapshot|(?:loss)?run|extract){PERIOD}"
)
# A date in Marko's (2018) file, and an amount in many others.
EITHER = "payment"

type Found = dict[str, list[str]]  # the columns of each role


def plain(header: object) -> str:
    """Without case, punctuation, or a unit in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"\s[(\[][^)\]]*[)\]]\s*$", "", str(header)).casefold())


def words(header: object) -> set[str]:
    """The words of a header or a code, however they are joined."""
    return {word.casefold() for word in re.findall(r"[A-Z]{2,}(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+", str(header))}


def says(header: object, vocabulary: str) -> bool:
    return not words(header).isdisjoint(vocabulary.split())


def is_evaluation_header(header: object) -> bool:
    return EVALUATION.fullmatch(plain(header)) is not None


def says_cumulative(header: str) -> bool:
    return plain(header) in CUMULATIVE or "cumul" in header.lower() or "todate" in plain(header)


def distinct_names(headers: Sequence[object]) -> list[str]:
    """A repeated header gets a number in brackets, so that both columns stay candidates."""
    names: dict[str, None] = {}
    for position, header in enumerate(headers, 1):
        name = re.sub(r"\s*[\r\n]\s*", " ", str(header).strip().strip("\ufeff")) or f"column {position}"
        names[f"{name} ({position})" if name in names else name] = None
    return list(names)


def header_score(cells: Iterable[object], named: Sequence[str]) -> int:
    """How many cells of a row are known headers."""
    known = {"exposure", "start", "evaluationdate", "casereserve", "incurred", EITHER, *map(plain, named)}
    known = known.union(*SYNONYMS.values())
    return sum(plain(cell) in known for cell in cells if isinstance(cell, str) and 0 < len(cell) < 200)


def find_header(headers: Sequence[str], wanted: str) -> str | None:
    matches = [wanted] if wanted in headers else [header for header in headers if plain(header) == plain(wanted)]
    return matches[0] if len(matches) == 1 else None


def match_columns(
    headers: Sequence[str], given: Found, table: str, roles: Sequence[str], ignore: Sequence[str]
) -> Found:
    """The columns of each role that has any. A role given as an empty list has none."""
    chosen = {role: [h for name in names if (h := find_header(headers, name))] for role, names in given.items()}
    taken = {*(header for names in chosen.values() for header in names), *(find_header(headers, h) for h in ignore)}
    free = [header for header in headers if header not in taken]
    found: Found = {}
    for role in roles:
        if role in given and (not given[role] or chosen[role]):
            found |= {role: chosen[role]} if chosen[role] else {}
            continue
        candidates = [header for header in free if plain(header) in SYNONYMS.get(role, ())]
        if role in candidates and not any(header.startswith(f"{role} (") for header in candidates):
            candidates = [role]
        if len(candidates) > 1:
            several = " A list of columns is added up." * (role in MAY_BE_SEVERAL)
            raise InputError(
                f"In {table}, any of the columns {candidates} could be the {role}. "
                f"{how_to_name(role, candidates[0])}{several}"
            )
        found |= {role: candidates} if candidates else {}
    spare = [header for header in free if plain(header) == EITHER]
    missing = [role for role in ("amount", "payment_date") if role in roles and role not in found and role not in given]
    return found | {role: [header] for role, header in zip(missing, spare[:1], strict=False)}


def naming(role: str, *headers: str) -> str:
    """The option that gives a role its columns, in Python and on the command line."""
    flags = " ".join(f"--column '{role}={header}'" for header in headers)
    return f"columns={{{role!r}: {headers[0] if len(headers) == 1 else list(headers)!r}}} ({flags})"


def ignoring(header: str) -> str:
    return f"ignore=[{header!r}] (--ignore '{header}')"


def how_to_name(role: str, header: str = "its header") -> str:
    return f"Name the right one with {naming(role, header)}."
