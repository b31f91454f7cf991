"""Leaving only payments, rightly signed and in one currency, in the amounts of a table of transactions."""

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.columns.codes import read_types
from bayes_reserve.reading.columns.headers import ignoring, naming, plain, says, words
from bayes_reserve.reading.columns.money import COUNTS
from bayes_reserve.reading.columns.survey import Survey, agree, share
from bayes_reserve.reading.files.table import as_text
from bayes_reserve.reading.options import code_key
from bayes_reserve.reading.rows import combine

# Of ISO 4217, enough to know a column of them without its header.
CURRENCIES = "usd eur gbp jpy chf cad aud nzd cny hkd sgd sek nok dkk pln czk huf ron zar inr brl mxn krw $ € £ ¥"


def convert_currencies(survey: Survey) -> None:
    rates, rows = survey.options.exchange_rates, survey.rows
    for header in [] if survey.is_settled("currency") else survey.unused:
        labels = set(map(code_key, survey.text(header).unique())) - {""}
        is_named = says(header, "currency ccy curr cur") and all(len(x) <= 20 and not x[0].isdigit() for x in labels)
        if labels and (labels <= set(CURRENCIES.split()) or is_named) and not _is_of_other_money(survey, header):
            survey.use("currency", header)
            break
    if "currency" not in survey.found:
        return
    header = survey.found["currency"][0]
    codes, cells = pd.factorize(as_text(survey.table.frame[header]).str.casefold())
    has_money = np.abs(rows.amount[survey.span]) > 0
    if rows.estimate is not None:
        has_money |= np.abs(rows.estimate[survey.span]) > 0
    used = [cells[code] for code in np.unique(codes[has_money])]
    is_converted = any(says(name, CURRENCIES) for name in survey.found.get("amount", []))
    if not rates and (len(set(used) - {""}) <= 1 or is_converted):
        return
    if missing := [label for label in used if label not in rates]:
        example = {label.upper(): 1.0 for label in used}
        raise survey.ask(
            f"{header!r} has amounts in several currencies, and there is no rate for {missing[0].upper()!r} "
            f"({survey.table.cell(header, int(np.argmax(codes == cells.get_loc(missing[0]))))}). Give what one unit "
            f"of each is worth, as in exchange_rates={example} (--exchange-rate {used[0].upper()}=1). If the "
            f"amounts are converted already, pass {ignoring(header)}."
        )
    factor = survey.spread(np.array([rates.get(label, 1.0) for label in cells])[codes], 1.0)
    _restate(survey, "converted to one currency", rows.amount * factor)
    rows.estimate = None if rows.estimate is None else rows.estimate * factor
    listed = ", ".join(f"{label.upper()} {rates[label]:g}" for label in used)
    survey.audit.assumptions.append(f"Amounts of every date are converted at these rates: {listed}.")


def _is_of_other_money(survey: Survey, header: str) -> bool:
    """An "original currency" beside an "original amount" says nothing of the amounts in use."""
    qualifiers = " ".join(words(header) & {"original", "local", "policy"})
    others = [h for h in survey.unused if says(h, qualifiers) and not says(h, COUNTS)]
    return any(survey.numbers(h) is not None for h in others)


def _restate(survey: Survey, step: str, amount: Array, dropped: int = 0) -> None:
    survey.audit._record(step, -dropped, np.nansum(amount) - np.nansum(survey.rows.amount))
    survey.rows.amount = amount


def drop_repeats(survey: Survey) -> Array:
    """Mark the rows that repeat a transaction, as where extracts overlap, and take away their amounts."""
    rows, dropped = survey.rows, np.zeros(len(survey.rows.claim), bool)
    if not survey.is_settled("transaction_id") and "payment_date" in survey.found:
        _find_transaction_id(survey)
    if "transaction_id" not in survey.found:
        return dropped
    header, frame = survey.found["transaction_id"][0], survey.table.frame
    text = as_text(frame[header])
    at = np.flatnonzero((text.duplicated(keep=False) & (text != "")).to_numpy())
    claim, day, amount = (values[survey.span][at] for values in (rows.claim, rows.dates["payment_date"], rows.amount))
    lines = [frame[h].iloc[at].to_numpy() for h in survey.unused if _tells_lines_apart(survey, h)]
    line = combine(claim, text.iloc[at].to_numpy(), np.sign(amount), *lines)
    repeated = pd.Series(line).duplicated().to_numpy()
    differs = np.zeros(len(frame), bool)
    differs[at] = repeated & ~pd.Series(combine(line, day, amount)).duplicated().to_numpy()
    survey.table.refuse(
        header,
        differs,
        "is the id of an earlier row of its claim, with another date or amount",
        f"Keep the right row of each. If the id covers several payments, pass {ignoring(header)}.",
    )
    dropped[survey.span][at[repeated]] = True
    if dropped.any():
        _restate(survey, f"repeats of a {header!r}", np.where(dropped, np.nan, rows.amount), int(dropped.sum()))
        survey.audit.assumptions.append(f"{dropped.sum():,} rows repeat a transaction in {header!r}, and count once.")
    return dropped


def _tells_lines_apart(survey: Survey, header: str) -> bool:
    """One transaction may have a line for each type or coverage. The file or day of an extract makes no new line."""
    return survey.days(header) is None and not says(header, "source file batch extract export load")


def _find_transaction_id(survey: Survey) -> None:
    """A column that is different on nearly every payment, but the same on rows that look alike."""
    rows = survey.rows
    for header in survey.unused:
        text = survey.text(header)
        payment = combine(survey.claim, survey.of(rows.dates["payment_date"]), survey.of(rows.amount))
        first = ~pd.Series(payment).duplicated().to_numpy() & (text != "").to_numpy()
        if not text[first].str.fullmatch(r"[^\s.,]*\d[^\s.,]*").all() or share(~text[first].duplicated()) < 0.9:
            continue
        if survey.days(header) is not None and not says(header, "id no nr number ref"):
            continue
        named = says(header, "transaction trans tran txn trx") and says(header, "id no nr num number ref key")
        if named or plain(header) == "transactionid":
            survey.use("transaction_id", header)
            return
        if survey.varies_within_claims(survey.codes(header)).any() and not says(header, "amount paid total reserve"):
            lines = [survey.codes(h) for h in survey.unused if h == header or _tells_lines_apart(survey, h)]
            again = pd.Series(combine(payment, *lines))
            repeats = again.duplicated().to_numpy() & (text != "").to_numpy() & (np.abs(survey.of(rows.amount)) > 0)
            if repeats.any():
                raise survey.ask(
                    f"some rows repeat the claim, date, amount and {header!r} of another "
                    f"({survey.table.cell(header, int(survey.sample[repeats.argmax()]))}). To count each once, pass "
                    f"{naming('transaction_id', header)}. If all were paid, pass {ignoring(header)}."
                )


def apply_types(survey: Survey) -> Array:
    """Turn typed rows into payments and estimates, and mark the rows that only add up others."""
    rows, types = survey.rows, read_types(survey)

    def meant(*meanings: str) -> Array:
        marked = np.zeros(len(rows.claim), bool)
        for column in types.values():
            marked[survey.span] |= np.asarray(column.isin(meanings))
        return marked

    if not types:
        _settle_sign(survey, np.ones(len(rows.claim), bool))
        return np.zeros(len(rows.claim), bool)
    named = " and ".join(map(repr, types))
    totals = _total_rows(survey, meant("total"), named)
    _restate(survey, "claims' total rows", np.where(totals, np.nan, rows.amount), int(totals.sum()))
    void, ignored, reserve = meant("void"), meant("ignore"), meant("reserve", "reserve-decrease")
    is_payment = ~(meant("recovery", "reversal") | void | ignored | reserve)
    if meant("credit").any() and not (rows.amount < 0).any():
        credit, debit = meant("credit"), meant("debit")
        lesser = min(credit, debit, key=lambda side: np.nansum(rows.amount[side & is_payment]))
        _restate(survey, "signed as debits and credits", np.where(lesser, -rows.amount, rows.amount))
        survey.audit.assumptions.append(f"Of the two signs in {named}, the one with more money marks payments.")
    _settle_sign(survey, is_payment)
    if reserve.any():
        if any(role in survey.found for role in ("case_reserve", "incurred")):
            survey.audit.assumptions.append(f"The reserve rows in {named} are left out, as a column has the estimates.")
        else:
            stated = _made_negative(rows.amount, meant("reserve-decrease"))
            rows.estimate = np.where(reserve & ~void, stated, np.nan)
            survey.found["reserve rows"] = list(types)
    void &= ~_reversing_voids(survey, void & ~reserve, is_payment, types)
    for step, marked in {
        "reserve changes": reserve,
        "voids": void,
        "other rows that are not payments": ignored,
    }.items():
        _restate(survey, step, np.where(marked, 0, rows.amount))
    for meaning in ("recovery", "reversal"):
        _restate(survey, f"{meaning} rows made negative", _made_negative(rows.amount, meant(meaning)))
    survey.audit.assumptions.append(f"{named} says which rows are payments; the reconciliation shows the others.")
    return totals


def _made_negative(amount: Array, marked: Array) -> Array:
    """Where such rows are mostly negative already, the few that are not undo others."""
    return np.where(marked, -amount, amount) if np.nansum(amount[marked]) > 0 else amount


def _total_rows(survey: Survey, total: Array, named: str) -> Array:
    """A claim's total row is left out where it has the rows that make it up."""
    if not total.any():
        return total
    rows = survey.rows
    group, amount = combine(rows.claim, rows.dates.get("evaluation_date", rows.claim)), np.nan_to_num(rows.amount)
    stated, added = (np.bincount(group, amount * which)[group] for which in (total, ~total))
    total = total & (np.bincount(group, ~total & (amount != 0))[group] > 0)
    if (wrong := total & ~agree(stated, added)).any():
        at = int(wrong.argmax())
        raise survey.ask(
            f"{rows.place(at)} is a Total in {named} of {stated[at]:,.2f}, but its claim's other rows add up to "
            f"{added[at]:,.2f}. Correct them, or say what such rows are: codes={{'Total': 'ignore'}} "
            "(--code Total=ignore), or 'payment'."
        )
    return total


def _reversing_voids(survey: Survey, void: Array, is_payment: Array, types: dict[str, pd.Categorical]) -> Array:
    """The voids that are entries of their own against a payment, and not a mark on the cheque's own row."""
    rows = survey.rows
    if not void.any():
        return void
    twin = combine(rows.claim, np.abs(rows.amount))
    mirrors = void & (np.bincount(twin, is_payment & (rows.amount > 0))[twin] > 0)
    columns = [header for header, column in types.items() if (column == "void").any()]
    is_mark = any(says(header, "status state flag void voided cancelled reversed") for header in columns)
    if not is_mark and "void" not in survey.options.codes.values() and mirrors[void & (rows.amount > 0)].any():
        at = int((mirrors & (rows.amount > 0)).argmax())
        code = survey.table.frame[columns[0]].iloc[at - survey.span.start]
        raise survey.ask(
            f"{rows.place(at)} is a {code!r} in {columns[0]!r}, with the amount of a payment on its claim. If such "
            f"a row takes that payment back, pass codes={{{code!r}: 'reversal'}} (--code '{code}=reversal'). If it "
            f"is another cheque, never paid, pass codes={{{code!r}: 'void'}}."
        )
    # A negative void whose cheque is marked void too must go with it.
    is_paired = np.bincount(twin, void & (rows.amount > 0))[twin] > 0
    # A cheque that is marked void, and also taken back by an unmarked row, must not come off twice.
    is_taken_back = np.bincount(twin, ~void & (rows.amount < 0))[twin] > 0
    return (mirrors & (rows.amount < 0) & ~is_paired) | (void & (rows.amount > 0) & is_taken_back)


def _settle_sign(survey: Survey, is_payment: Array) -> None:
    rows, header, sign = survey.rows, survey.audit.columns["amount"], survey.options.payment_sign
    if sign == "negative":
        _restate(survey, "outflows made positive", -rows.amount)
        survey.audit.assumptions.append(f"Payments in {header!r} are written as negative, and recoveries as positive.")
    if sign is not None or np.nansum(rows.amount, where=is_payment) >= 0:
        return
    paid = rows.amount[is_payment & (np.abs(rows.amount) > 0)]
    negative = is_payment & (rows.amount < 0)
    question = (
        f"the payments in {header!r} add up to a negative sum ({rows.place(int(negative.argmax()))} is the first of "
        f"{negative.sum():,}). If they are written as outflows, pass payment_sign='negative' "
        "(--payment-sign negative). If they are recoveries, pass payment_sign='positive'."
    )
    if len(paid) > 15 or len(np.unique(rows.claim[negative])) > (1 if (paid < 0).all() else 5):
        raise survey.ask(question)
    survey.audit._doubts.append(f"In {survey.table.name}, {question}")


def revisions_are_not_payments(survey: Survey) -> None:
    """Beside a history of estimates, a dated row with an empty amount is a revision, unless revisions show a 0."""
    rows = survey.rows
    if rows.estimate is None or "payment_date" not in survey.found or (rows.amount[survey.span] == 0).any():
        return
    blank = np.isnan(rows.amount) & ~rows.is_marked & ~np.isnan(rows.estimate)
    blank &= rows.dates["payment_date"] != NO_DATE
    if blank.any() and survey.varies_within_claims(survey.of(rows.estimate)).any():
        rows.amount = np.where(blank, 0, rows.amount)
        survey.audit.assumptions.append(
            f"{blank.sum():,} rows with an estimate and no amount only revise the estimate."
        )
