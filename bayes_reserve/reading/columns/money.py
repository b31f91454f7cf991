"""Unused columns of money: further payments, recoveries and case estimates."""

import re
from itertools import combinations

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.columns.headers import ignoring, naming, plain, says, says_cumulative, words
from bayes_reserve.reading.columns.survey import Survey, agree, share
from bayes_reserve.reading.rows import CLOSED, combine, steps_within

PAID = "paid pay payment payments pmt check cheque"
COSTS = "indemnity medical expense expenses alae dcc fee fees cost costs legal"
RECOVERY = "recovery recoveries recovered salvage subro subrogation refund refunds"
OUTSTANDING = "reserve reserves outstanding os osr rsv estimate unpaid provision"
INCURRED = "incurred"
CHANGES = "change changes movement movements delta adjustment incremental"
# Numbers that are not money, and money that is no part of what the insurer pays or expects to.
COUNTS = "no nr num number id ref key code count seq date year month period day days delay lag time age rate flag type"
APART = (
    "premium deductible excess limit insured value billed claimed invoice tax vat reinsurance ri ceded ibnr "
    "prior previous opening initial original first local repair expected replacement weekly hourly"
)
FILLER = f"{PAID} {OUTSTANDING} {INCURRED} {CHANGES} res amount amt total case current claim to date"
MOST_PARTS = 8  # of a total, beyond which their subsets are too many to try


def may_be_paid(header: str) -> bool:
    return says(header, f"{PAID} {COSTS} {RECOVERY}") and not _is_apart(header) and not _is_estimate(header)


def _is_apart(header: str) -> bool:
    return says(header, APART) or (says(header, COUNTS) and not says_cumulative(header))


def _is_estimate(header: str) -> bool:
    return says(header, f"{OUTSTANDING} {INCURRED} res") or plain(header) in ("os", "casereserve", "totalincurred")


def _is_label(survey: Survey, header: str) -> bool:
    """Whether a column's numbers are flags, serial numbers or codes, though its header has a word for money."""
    values = survey.numbers(header)
    if values is None or says(header, "paid amount amt total") or header in ("case_reserve", "incurred"):
        return False
    values = values[~np.isnan(values)]
    distinct = np.unique(values)
    if (distinct % 1 != 0).any() or distinct[0] < 0 or distinct[-1] == 0:
        return False
    is_flag = distinct[-1] < 10 and np.nan_to_num(np.abs(survey.of(survey.rows.amount))).max() > 100
    is_serial = (
        len(distinct) >= 3 and distinct[0] > 0 and np.median(np.diff(distinct)) <= 2 and not _is_estimate(header)
    )
    last_word = re.sub(r".*[ _]|.*[a-z](?=[A-Z])", "", header)
    is_of_money = says(last_word, f"{FILLER} {COSTS} {RECOVERY} balance") or _is_estimate(header)
    return bool(is_flag or is_serial or (not is_of_money and distinct[0] > 0 and 1 < len(distinct) <= len(values) / 2))


def find_estimates(survey: Survey) -> None:
    """Take the columns of case estimates that go with the paid columns, outstanding amounts before incurred ones."""
    if any(survey.is_settled(role) for role in ("case_reserve", "incurred")):
        return
    for role in ("case_reserve", "incurred"):
        named = [h for h in survey.unused if _is_estimate(h) and says(h, INCURRED) == (role == "incurred")]
        named = [h for h in named if not _is_apart(h) and not says(h, RECOVERY) and not _is_label(survey, h)]
        named = [h for h in named if h == role or survey.numbers(h) is not None]
        balances = [header for header in named if not says(header, CHANGES)] or named
        for header in [role] if role in named and len(named) == 1 else _matching_paid(survey, balances, role):
            survey.use(role, header)
        if role in survey.found:
            return


def _matching_paid(survey: Survey, headers: list[str], role: str) -> list[str]:
    def kind(header: str) -> frozenset[str]:
        return frozenset(words(header) - {*FILLER.split(), "o", "s"})

    paid = {kind(header) for header in survey.found.get("amount", [])}
    others = [h for h in survey.unused if may_be_paid(h) and not says(h, RECOVERY) and survey.numbers(h) is not None]
    is_chosen = bool(others) and "amount" in survey.options.columns and frozenset() not in paid
    if is_chosen and (alike := [header for header in headers if kind(header) in paid]):
        return alike
    if not is_chosen:
        totals = [header for header in headers if not kind(header)]
        if len(headers) == 1 or len(totals) == 1 and says(totals[0], "total"):
            return totals or headers
        if len(totals) == 1 and len(headers) > 2 or role in totals:
            return [role] if role in totals else totals
        if all(says(header, f"{COSTS} loss ind med exp") for header in headers) or set(map(kind, headers)) == paid:
            return headers
    if headers:
        survey.audit._doubts.append(
            f"It is not clear which of {headers} are the case estimates of these payments, so none is used. "
            f"Name them, as in {naming(role, headers[0])}."
        )
    return []


def account_for_money(survey: Survey) -> None:
    """Ask about any unused money that the amounts do not explain."""
    header, amount = survey.found["amount"][0], np.nan_to_num(survey.of(survey.rows.amount))
    money = {h: np.nan_to_num(v) for h in survey.unused if not _is_apart(h) and (v := survey.numbers(h)) is not None}
    money = {h: values for h, values in money.items() if values.any() and survey.days(h) is None}
    money = {h: values for h, values in money.items() if not _is_label(survey, h)}
    _question_repeated_total(survey, header, amount, money)
    spare = {h: values for h, values in money.items() if not _is_estimate(h) and not _restates(survey, amount, values)}
    for name in [h for h in spare if not may_be_paid(h) and _looks_outstanding(survey, spare[h], amount)]:
        del spare[name]
        if not any(survey.is_settled(role) for role in ("case_reserve", "incurred")):
            survey.audit._doubts.append(
                f"{name!r} is zero once a claim has closed, as a case estimate is. If it is one, pass "
                f"{naming('case_reserve', name)}; if not, {ignoring(name)}."
            )
    if "amount" in survey.options.columns:
        return
    explained, missing = _parts_of(amount, spare), _missing_from_incurred(survey, amount, money, spare)
    for name, values in spare.items():
        if not may_be_paid(name) and _fills_gaps(survey, values):
            raise survey.ask(
                f"{name!r} holds money only on dated rows that have none in {header!r}. If it came back, pass "
                f"{naming('recovery', name)}; if it was paid, {naming('amount', header, name)}; if it is a case "
                f"estimate, {naming('case_reserve', name)}. If it does not matter, pass {ignoring(name)}."
            )
        if name in explained or not (may_be_paid(name) or name in missing or _moves_like_money(survey, values, amount)):
            continue
        if says(name, RECOVERY):
            if not says(header, "net"):
                raise survey.ask(
                    f"{name!r} holds recoveries, and {header!r} may not be net of them. To subtract them, pass "
                    f"{naming('recovery', name)}. If they are netted already or not wanted, pass {ignoring(name)}."
                )
        elif name in missing or not (says(header, "total") and share(np.abs(values) <= np.abs(amount) + 0.03) > 0.98):
            together = [h for h in spare if h == name or says(h, COSTS) and may_be_paid(h)]
            raise survey.ask(
                f"{header!r} would be taken as what was paid, but {name!r} holds other money "
                f"({survey.table.cell(name, int(survey.sample[np.argmax(values != 0)]))}). Say which is paid: "
                f"{naming('amount', name)}, or {naming('amount', header)}, or to add them up "
                f"{naming('amount', header, *together)}."
            )


def _fills_gaps(survey: Survey, values: Array) -> bool:
    """Whether a column is the other side of a ledger, as credits are beside debits."""
    rows, given = survey.rows, values != 0
    if "transaction_type" in survey.found or rows.estimate is not None:
        return False
    is_gap = (np.nan_to_num(survey.of(rows.amount)) == 0) & (survey.of(rows.dates["payment_date"]) != NO_DATE)
    return bool(is_gap[given].all() and np.abs(values).max() >= 10)


def _run_of_claim(survey: Survey) -> Array:
    return combine(survey.claim, survey.of(survey.rows.dates.get("evaluation_date", survey.rows.claim)))


def _question_repeated_total(survey: Survey, header: str, amount: Array, money: dict[str, Array]) -> None:
    """A join may have copied each claim's total to all its rows."""
    group = _run_of_claim(survey)
    by_claim = pd.Series(amount).groupby(group)
    several = ((by_claim.transform("size") > 1) & (by_claim.transform("max") > 0)).to_numpy()
    if not several.any() or share((by_claim.transform("nunique") == 1)[several]) < 0.95:
        return
    for name, values in money.items():
        if share(agree(np.bincount(group, values)[group], amount)[several]) > 0.9:
            raise survey.ask(
                f"{header!r} repeats each claim's total on all its rows, and {name!r} adds up to it. "
                f"Pass {naming('amount', name)}."
            )
    if "evaluation_date" in survey.found and not any(
        (pd.Series(survey.codes(h)).groupby(group).nunique() > 1).any() for h in survey.unused
    ):
        return  # a run that is given twice, which is refused as such
    is_total = says(header, "total") or says_cumulative(header)
    if is_total and survey.options.cumulative is None and len(np.unique(group[several])) >= 3:
        if says_cumulative(header) and "payment_date" not in survey.found and "evaluation_date" not in survey.found:
            return  # read as a running total, it counts once
        raise survey.ask(
            f"{header!r} is the same on all of a claim's rows, so it may be the claim's total and not each row's "
            "payment. Pass cumulative=True (--cumulative) to count it once, on the first row's date, or "
            "cumulative=False (--incremental) to count every row."
        )


def _restates(survey: Survey, amount: Array, values: Array) -> bool:
    """Whether a column is the amounts again: as they are, by claim, or as a running total of them or they of it."""
    dates, claim = survey.rows.dates, survey.claim
    day = survey.of(dates.get("evaluation_date", dates["payment_date"]))
    again = [amount, -amount, np.bincount(claim + 1, amount)[claim + 1], steps_within(claim, day, amount)]
    either = (amount != 0) | (values != 0)
    is_running = share(agree(steps_within(claim, day, values), amount)[either]) > 0.9
    return is_running or any(share(agree(values, each)[either]) > 0.97 for each in again)


def _parts_of(amount: Array, money: dict[str, Array]) -> set[str]:
    """The columns that add up to the amounts, recoveries counting against them."""
    signed = {h: -np.abs(v) if says(h, RECOVERY) else v for h, v in money.items()}
    names = sorted(signed, key=lambda header: not may_be_paid(header))[:MOST_PARTS]
    subsets = [chosen for size in range(2, len(names) + 1) for chosen in combinations(names, size)]
    return {
        name
        for chosen in [*subsets, tuple(filter(may_be_paid, signed))]
        if chosen and share(agree(np.sum([signed[h] for h in chosen], 0), amount)[amount != 0]) > 0.97
        for name in chosen
    }


def _missing_from_incurred(survey: Survey, amount: Array, money: dict[str, Array], spare: dict[str, Array]) -> set[str]:
    """The columns that, added to the amounts and any estimate, give another column."""
    estimate = survey.rows.estimate
    known = amount + (0 if estimate is None or "incurred" in survey.found else np.nan_to_num(survey.of(estimate)))
    totals = [values for h, values in money.items() if says(h, f"total {INCURRED}")]
    totals += [survey.of(estimate)] if estimate is not None and "incurred" in survey.found else []
    return {
        name
        for name, values in spare.items()
        if any(share(agree(known + values, total)[values != 0]) > 0.9 for total in totals)
    }


def _moves_like_money(survey: Survey, values: Array, amount: Array) -> bool:
    """It has cents, is of the payments' size, differs between a claim's rows, and is no fixed share of them."""
    cents, both = 100 * values[values != 0], (values != 0) & (amount != 0)
    has_cents = share(np.abs(cents - cents.round()) < 1e-4) == 1 and share(cents.round() % 100 != 0) > 0.2
    is_like = 0.02 < np.abs(cents).mean() / 100 / max(np.abs(amount).mean(), 1e-9) < 50
    ratio = values[both] / amount[both]
    is_share = len(ratio) > 0 and share(np.abs(ratio / np.median(ratio) - 1) < 0.01) > 0.9
    return has_cents and is_like and not is_share and share(survey.varies_within_claims(values)) > 0.3


def _looks_outstanding(survey: Survey, values: Array, amount: Array) -> bool:
    rows = survey.rows
    closed = survey.of(rows.dates["close_date"]) != NO_DATE
    if rows.status is not None:
        closed = survey.of(rows.status) == CLOSED
    day = survey.of(rows.dates.get("evaluation_date", rows.dates["payment_date"]))
    last = pd.DataFrame({"closed": closed, "value": values}).iloc[np.argsort(day, kind="stable")]
    last = last.groupby(survey.claim[last.index]).last()
    ended, live = last["value"][last["closed"]], last["value"][~last["closed"]]
    is_like = len(live) >= 3 and live.mean() > 0.05 * np.abs(amount).mean() and live.max() > 1
    return bool(is_like and share(ended == 0) > 0.97 and share(live > 0) > 0.6)
