"""What the codes in a column say of each row: a payment, a recovery, a reserve change, a void or a total."""

import re

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.columns.headers import ignoring, naming, plain, says, words
from bayes_reserve.reading.columns.money import CHANGES, COSTS, INCURRED, OUTSTANDING, PAID, RECOVERY
from bayes_reserve.reading.columns.survey import Survey, agree, share
from bayes_reserve.reading.files.table import as_text
from bayes_reserve.reading.options import MEANINGS, code_key
from bayes_reserve.reading.rows import combine

MOST_CODES = 60
VOID = "void voided cancel cancelled canceled cancellation stop stopped stale deleted storno"
REVERSAL = "reversal reversed reverse"
DECREASE = "decrease decreased reduction release released takedown down"
UNSURE = "pending scheduled requested held rejected failed returned bounced res rec rcv rev sal sub"
PAYMENT = f"{PAID} {COSTS} cleared issued posted cashed reissue reissued settlement partial final interim ind exp med"
# Words that may stand beside the telling one. With any other, the cell is a description and not a code.
QUALIFIERS = (
    f"{PAYMENT} {CHANGES} {DECREASE} loss claim case initial new opening closing increase increased up set "
    "revision revised balance amount total of to and deductible excess third party tp received receipt dated"
)
SIGNS = [{"d", "c"}, {"dr", "cr"}, {"db", "cr"}, {"debit", "credit"}, {"s", "h"}, {"+", "-"}, {"1", "-1"}]
SIGN = "d c s h dr cr dc cd sh drcr shkzg debit credit soll haben sign side direction posting ind indicator"
TOTAL = r"(?:claim |sub[ -]?|grand )?totals?(?: (?:for |of )?claim| paid)?:?|all|sum"
YES = {"y", "yes", "true", "t", "1", "x"}
NO = {"n", "no", "false", "f", "0", ""}
KINDS_OF_COST = "cost coverage cover cause injury method loss claim benefit peril payee vendor claimant policy vehicle"


def meaning_of(code: str) -> str | None:
    """What a code plainly says, "unsure" where it may not be a payment, and None where it says nothing."""
    if re.fullmatch(TOTAL, code):
        return "total"
    found, telling = words(code), f"{VOID} {REVERSAL} {OUTSTANDING} {INCURRED} {RECOVERY} {UNSURE}"
    if not found or not found <= {*telling.split(), *QUALIFIERS.split()}:
        return None
    if says(code, f"{OUTSTANDING} {INCURRED}"):
        if code == "outstanding":  # also said of a cheque that is not yet cashed
            return "unsure"
        return "ignore" if says(code, RECOVERY) else "reserve-decrease" if says(code, DECREASE) else "reserve"
    if says(code, RECOVERY) and says(code, f"{VOID} {REVERSAL} {COSTS}"):
        return "unsure"
    meanings = {"void": VOID, "reversal": REVERSAL, "recovery": RECOVERY, "unsure": UNSURE, "payment": PAYMENT}
    return next((meaning for meaning, vocabulary in meanings.items() if says(code, vocabulary)), None)


def read_types(survey: Survey) -> dict[str, pd.Categorical]:
    """For each column that says what rows are, every row's meaning. A sign column has "debit" and "credit"."""
    named, types = survey.found.get("transaction_type", [])[:], {}
    may_divide = survey.has_several_rows_a_claim or "payment_date" in survey.found
    for header in [*named, *(survey.unused if may_divide else [])]:
        if header not in named and says(header, f"{VOID} reversed") and (void := _flagged(survey, header)) is not None:
            types[header] = pd.Categorical.from_codes(void.astype(np.int8), ["payment", "void"])
        elif header in named or survey.text(header).nunique() <= MOST_CODES:
            codes, cells = pd.factorize(survey.table.frame[header], use_na_sentinel=False)
            again, labels = pd.factorize(as_text(pd.Series(cells)).map(code_key))
            if meanings := _meanings(survey, header, again[codes], list(labels), header in named):
                types[header] = pd.Categorical(meanings).take(again[codes])
        if header in types and header not in named:
            survey.use("transaction_type", header)
    return types


def _flagged(survey: Survey, header: str) -> Array | None:
    """The rows that a column such as "Voided" or "Void date" marks."""
    if says(header, "policy"):
        return None
    if survey.days(header) is not None:
        return survey.read_dates("void_date", header)[survey.span] != NO_DATE
    text = as_text(survey.table.frame[header]).str.lower()
    is_flag = set(text.unique()) <= YES | NO
    return text.isin(YES).to_numpy() if is_flag else None


def _meanings(survey: Survey, header: str, codes: Array, labels: list[str], is_named: bool) -> list[str] | None:
    given = {code: meaning for code, meaning in survey.options.codes.items() if meaning not in ("open", "closed")}
    has_money = np.bincount(codes, np.abs(survey.rows.amount[survey.span]) > 0, len(labels)) > 0
    used = [label for label, money in zip(labels, has_money, strict=True) if money]
    divides = survey.varies_within_claims(codes[survey.sample]).any()
    # The user's codes are for the named columns or, with none named, for the one that plainly holds them.
    holds_codes = any(label in given for label in used) and (divides or _is_type_header(header))
    is_mapped = is_named or (holds_codes and "transaction_type" not in survey.options.columns)
    if is_mapped and not is_named and set(used) - set(given) and not any(map(meaning_of, used)):
        is_mapped = _is_type_header(header) or not all(label.isdigit() for label in used)
    given = given if is_mapped else {}
    if set(used) in SIGNS and not given.keys() & set(used) and (is_named or divides):
        if is_named or not re.fullmatch("[a-z]", used[0]) or says(header, SIGN) or _is_type_header(header):
            return ["credit" if label == used[0] else "debit" for label in labels]
        is_backed = any(_is_outweighed(survey, codes[survey.sample] == labels.index(label), 3) for label in used)
        if is_backed and not is_mapped and not says(header, KINDS_OF_COST):
            raise _question(survey, header, codes, labels, used, "may mark debits and credits")
    known = {label: given.get(label) or meaning_of(label) for label in used}
    # One value a claim describes the claim, such as a total loss, unless the others name payments.
    stands_out = "payment" in known.values() and {"void", "recovery", "reversal"} & set(known.values())
    if not (divides or is_mapped or stands_out):
        return None
    telling = [label for label, meaning in known.items() if meaning not in (None, "payment")]
    unknown = [label for label, meaning in known.items() if meaning in (None, "unsure")]
    if telling or is_mapped:
        if [known[label] for label in telling] == ["total"] and not is_mapped:
            unknown = []  # the others are what the total adds up
        if "" in unknown and not any(known[label] == "payment" for label in used):
            unknown.remove("")  # only the exceptions are marked
        if unknown:
            raise _question(survey, header, codes, labels, unknown, "does not plainly say what each row is")
        return [known.get(label) or ("payment" if label in used else _without_money(label, given)) for label in labels]
    is_plain = np.array([known.get(label) == "payment" for label in labels])
    if hinted := [label for label in unknown if _hints_at_other(header, label, share(is_plain[codes]) > 0.5)]:
        unknown = list(dict.fromkeys(hinted + unknown))
        raise _question(survey, header, codes, labels, unknown, "has a code that may not be a payment")
    is_flag = len(used) == 2 and len(YES & set(used)) == 1 and set(used) <= YES | NO
    if is_flag and divides and says(header, f"{RECOVERY} {REVERSAL} {OUTSTANDING}"):
        raise _question(survey, header, codes, labels, used, "marks some of a claim's rows, which may not be payments")
    if unknown and len(used) > 1 and (reason := _evidence(survey, header, codes[survey.sample], labels, unknown)):
        raise _question(survey, header, codes, labels, unknown, reason)
    return None


def _hints_at_other(header: str, label: str, is_among_payments: bool) -> bool:
    """Whether a code holds or shortens a telling word, in a column that says what rows are."""
    if says(header, "status stat state sts") and re.fullmatch("vo?i?d?", label):
        return True
    telling = f"{RECOVERY} {REVERSAL} {OUTSTANDING} voided cancelled".split()
    is_telling = any(full.startswith(word) for word in words(label) if len(word) >= 4 for full in telling)
    return is_telling and (is_among_payments or _is_type_header(header))


def _is_outweighed(survey: Survey, own: Array, fewest: int) -> bool:
    """Whether these rows never exceed the others of their claims, as money that comes back does not."""
    amount, claim = np.nan_to_num(survey.of(survey.rows.amount)), survey.claim + 1
    total, rest = np.bincount(claim, amount * own), np.bincount(claim, amount * ~own)
    return bool((total > 0).sum() >= fewest and share((total <= rest)[total > 0]) > 0.95)


def _without_money(label: str, given: dict[str, str]) -> str:
    meaning = given.get(label) or meaning_of(label)
    return meaning if meaning in ("payment", "reserve", "reserve-decrease", "total") else "ignore"


def _is_type_header(header: str) -> bool:
    is_kind = says(header, "type code kind typ cd") and not says(header, f"{KINDS_OF_COST} payment pay")
    is_bare = plain(header) in ("type", "kind")
    return is_bare or (is_kind and says(header, "transaction trans tran txn trx record entry movement row financial"))


def _evidence(survey: Survey, header: str, codes: Array, labels: list[str], unknown: list[str]) -> str | None:
    """Why the rows of some code that means nothing to us do not behave as payments."""
    rows = survey.rows
    amount, claim = np.nan_to_num(survey.of(rows.amount)), survey.claim
    group = combine(claim, survey.of(rows.dates.get("evaluation_date", rows.claim)))
    is_closed = np.bincount(group, rows.lowest(rows.dates["close_date"])[claim] != NO_DATE) > 0
    at_report = survey.of(rows.dates["payment_date"]) == survey.report
    twin = combine(group, amount)
    for label in unknown:
        own = (codes == labels.index(label)) & (amount != 0)
        other = ~own & (amount != 0)
        count, total = np.bincount(group, own), np.bincount(group, amount * own)
        others, rest = np.bincount(group, other), np.bincount(group, amount * other)
        mirrored = np.bincount(twin, other)[twin] > 0
        signs = {
            "cancel within closed claims, as reserve changes do": agree(total, 0 * total)[is_closed & (count > 0)],
            "add up to a claim's other rows, as totals or reserves do": agree(total, rest)[(count > 0) & (others > 1)],
            "repeat another row's amount, as voids do": mirrored[own] & (len(np.unique(amount[own])) > 2),
            "are round sums on the report date, as reserves are": (at_report & (amount % 50 == 0))[own],
        }
        for sign, holds in signs.items():
            if len(holds) >= 3 and share(holds) >= 0.8 and share(at_report[other]) < 0.5:
                return f"has a code, {label!r}, whose amounts {sign}"
    if says(header, "type kind") and not says(header, f"{KINDS_OF_COST} expense") and "payment_date" in survey.found:
        for label in unknown:
            own = codes == labels.index(label)
            if share(own) < 0.25 and (amount[own] >= 0).all() and _is_outweighed(survey, own, 6):
                return f"has a code, {label!r}, that may mark recoveries, since it never exceeds a claim's other rows"
    is_opaque = all(len(label) <= 4 for label in unknown) or not says(header, "type") or len(words(header)) > 1
    return "gives a claim's rows different types" if _is_type_header(header) and is_opaque else None


def _question(
    survey: Survey, header: str, codes: Array, labels: list[str], unknown: list[str], reason: str
) -> Exception:
    example = survey.table.cell(header, int(np.argmax(codes == labels.index(unknown[0]))))
    mapping = dict.fromkeys(unknown[:12], "payment")
    return survey.ask(
        f"the column {header!r} {reason} ({example}). Pass {naming('transaction_type', header)} and give each code "
        f"its meaning, as in codes={mapping} (--code '{unknown[0]}=payment'). The meanings are "
        f"{', '.join(MEANINGS[:-2])}. If every row is a payment, pass {ignoring(header)}."
    )
