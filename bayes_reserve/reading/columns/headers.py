"""Deciding which column is which."""

import re
from collections.abc import Iterable, Mapping, Sequence

from bayes_reserve.errors import InputError, require_choice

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
# A date in Marko's (2018) file, and an amount in many others.
EITHER = "payment"


def plain(header: object) -> str:
    """Without case, punctuation, or a unit in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"\s[(\[][^)\]]*[)\]]\s*$", "", str(header)).casefold())


def distinct_names(headers: Sequence[object]) -> list[str]:
    """A repeated header gets a number in brackets, so that both columns stay candidates."""
    names: list[str] = []
    for position, header in enumerate(headers, 1):
        name = str(header).strip().strip("\ufeff") or f"column {position}"
        names.append(f"{name} ({position})" if name in names else name)
    return names


def header_score(cells: Iterable[object], named: Sequence[str]) -> int:
    """How many cells of a row are known headers."""
    known = {"exposure", "start", EITHER, *map(plain, named)}.union(*SYNONYMS.values())
    return sum(plain(cell) in known for cell in cells if isinstance(cell, str) and 0 < len(cell) < 200)


def find_header(headers: Sequence[str], wanted: str) -> str | None:
    matches = [wanted] if wanted in headers else [header for header in headers if plain(header) == plain(wanted)]
    return matches[0] if len(matches) == 1 else None


def match_columns(
    headers: Sequence[str], given: Mapping[str, str | None], table: str, roles: Iterable[str]
) -> dict[str, str]:
    """The column of each role that has one. A role given as None has none."""
    for role in given:
        require_choice("A key of columns", role, SYNONYMS)
    chosen = {role: find_header(headers, str(name)) for role, name in given.items() if name is not None}
    found: dict[str, str] = {}
    for role in roles:
        if role in given and (given[role] is None or chosen[role]):
            found |= {role: header} if (header := chosen[role]) else {}
            continue
        free = [header for header in headers if header not in chosen.values()]
        candidates = [header for header in free if plain(header) in SYNONYMS[role]]
        if role in candidates and not any(header.startswith(f"{role} (") for header in candidates):
            candidates = [role]
        if len(candidates) > 1:
            raise InputError(
                f"In {table}, any of the columns {candidates} could be the {role}. {how_to_name(role, candidates[0])}"
            )
        found |= {role: candidates[0]} if candidates else {}
    spare = [header for header in headers if plain(header) == EITHER and header not in found.values()]
    missing = [role for role in ("amount", "payment_date") if role in roles and role not in found and role not in given]
    return found | dict(zip(missing, spare[:1], strict=False))


def how_to_name(role: str, header: str = "its header") -> str:
    return f"Name the right one with columns={{{role!r}: {header!r}}} (--column '{role}={header}')."
