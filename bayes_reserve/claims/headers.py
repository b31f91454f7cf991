"""Deciding which column is which."""

import re
from collections.abc import Mapping

from bayes_reserve.errors import InputError, require_choice

ROLES = ("claim_id", "accident_date", "report_date", "close_date", "payment_date", "amount", "segment")


def plain(header: object) -> str:
    return re.sub(r"[\W_]+", "", str(header).casefold())


def match_columns(headers: list[str], given: Mapping[str, str | None], table: str) -> dict[str, str]:
    found = {role: role for role in ROLES if role in headers}
    for role, header in given.items():
        require_choice("A key of columns", role, ROLES)
        if header not in headers:
            raise InputError(f"{table} has no column {header!r}; its columns are {headers}.")
        found[role] = header
    for role in ("claim_id", "accident_date", "report_date", "payment_date", "amount"):
        if role not in found:
            raise InputError(f"{table} has no {role} column; name it with columns={{{role!r}: ...}}.")
    return found
