"""One book of claims, and the layouts in which claims systems would export it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

END = pd.Timestamp("2023-12-31")
YEAR_ENDS = [pd.Timestamp(f"{year}-12-31") for year in range(2020, 2024)]
CLAIM = ["claim_id", "accident_date", "report_date", "close_date"]


@dataclass
class Book:
    """Rows of the standard ledger with estimates, each on one of two coverages whose own estimate is ``own``."""

    rows: pd.DataFrame

    def known(self, date):
        """By claim, worked out the slow way: what it has paid, its estimate, and whether it is open."""
        found = {}
        for name, rows in self.rows[self.rows.report_date <= date].groupby("claim_id"):
            past = rows[rows.payment_date <= date]
            found[name] = (past.amount.sum(), past.case_reserve.iloc[-1], not rows.close_date.iloc[0] <= date)
        return pd.DataFrame.from_dict(found, "index", columns=["paid", "case_reserve", "is_open"])

    def run(self, date):
        claims = self.rows.drop_duplicates("claim_id").set_index("claim_id")[CLAIM[1:3]]
        run = claims.join(self.known(date), how="inner").rename_axis("claim_id").reset_index()
        return run.assign(status=np.where(run.pop("is_open"), "open", "closed"))

    def runs(self, dates=YEAR_ENDS):
        return pd.concat([self.run(date).assign(evaluation_date=date) for date in dates], ignore_index=True)

    @property
    def ledger(self):
        return self.rows.drop(columns=["coverage", "own"])

    @property
    def payments(self):
        return self.ledger.drop(columns="case_reserve")

    def to_date(self, *by):
        return self.rows.groupby(["claim_id", *by]).amount.cumsum().round(2)

    def changes(self, values):
        return values.groupby(self.rows.claim_id).diff().fillna(values).round(2)

    @property
    def incurred(self):
        return self.rows.case_reserve + self.to_date()


def random_book(seed, n_claims=30):
    rng, rows = np.random.default_rng(seed), []
    for number in range(n_claims):
        accident = pd.Timestamp("2020-01-01") + pd.Timedelta(days=int(rng.integers(0, 1250) if number else 9))
        report = accident + pd.Timedelta(days=int(rng.integers(0, 60)))
        days = [report + pd.Timedelta(days=int(d)) for d in np.cumsum([0, *rng.integers(1, 250, rng.integers(1, 7))])]
        claim, own = (f"K{number:03}", accident, report, days[-1] if days[-1] <= END else pd.NaT), {"BI": 0, "PD": 0}
        for day in days:
            coverage = str(rng.choice(list(own)))
            amount = 0 if day == report or rng.random() < 0.2 else int(rng.integers(100, 500_000)) / 100
            own[coverage] = int(rng.integers(1, 900)) * 10
            for name in list(own) if day == days[-1] else [coverage]:
                own[name] = 0 if day == days[-1] else own[name]
                rows.append((*claim, day, amount * (name == coverage), sum(own.values()), name, own[name]))
    frame = pd.DataFrame(rows, columns=[*CLAIM, "payment_date", "amount", "case_reserve", "coverage", "own"])
    return Book(frame[frame.payment_date <= END].reset_index(drop=True))


def typed(book, reserves, payment="Payment", reserve="Reserve"):
    paid = book.payments[book.payments.amount > 0].assign(type=payment)
    return pd.concat([paid, book.payments.assign(amount=reserves, type=reserve)]).sort_index(kind="stable")


def two_tables(book):
    claims = book.rows[CLAIM].drop_duplicates()
    payments = book.rows.loc[book.rows.amount > 0, ["claim_id", "payment_date", "amount"]]
    estimates = book.rows[["claim_id", "payment_date", "case_reserve"]].set_axis(["Claim", "Date", "O/S"], axis=1)
    return claims, {"payments": payments, "estimates": estimates}


def wide(book, by_development, cumulative):
    claims = book.rows[CLAIM].drop_duplicates().set_index("claim_id")
    year = book.rows.payment_date.dt.year - (book.rows.accident_date.dt.year if by_development else 0)
    paid = book.rows.pivot_table("amount", "claim_id", year, "sum", 0)
    paid = paid.reindex(columns=range(4) if by_development else range(2020, 2024), fill_value=0)
    paid = paid.cumsum(axis=1) if cumulative else paid
    return claims.join(paid.add_prefix("Paid ")).reset_index(), {}


def runs_by_coverage(book):
    runs = []
    for date in YEAR_ENDS:
        past = book.rows[book.rows.payment_date <= date]
        run = past.groupby([*CLAIM[:3], "coverage"]).agg(paid=("amount", "sum"), reserve=("own", "last")).reset_index()
        is_open = run.claim_id.map(book.known(date).is_open)
        runs.append(run.assign(status=np.where(is_open, "O", "C"), **{"Valued as of": date}))
    return pd.concat(runs), {}


# Each gives a source and its options.
LEDGERS = {
    "standard": lambda b: (b.ledger, {}),
    "newest first": lambda b: (b.ledger[::-1], {}),
    "incurred": lambda b: (b.payments.assign(incurred=b.incurred), {}),
    "movements": lambda b: (b.payments.assign(**{"Reserve Change": b.changes(b.rows.case_reserve)}), {}),
    "typed balances": lambda b: (typed(b, b.rows.case_reserve), {}),
    "typed movements": lambda b: (typed(b, b.changes(b.rows.case_reserve)), {}),
    "typed incurred movements": lambda b: (typed(b, b.changes(b.incurred)), {}),
    "own codes": lambda b: (typed(b, b.incurred, "10", "20"), {"codes": {10: "payment", 20: "reserve"}}),
    "two tables": two_tables,
    "running totals": lambda b: (b.ledger.assign(amount=b.to_date()).rename(columns={"amount": "Paid to date"}), {}),
    "running totals by coverage": lambda b: (
        b.rows.assign(amount=b.to_date("coverage"), case_reserve=b.rows.own).drop(columns="own"),
        {"cumulative": True},
    ),
    "outflows": lambda b: (b.ledger.assign(amount=-b.rows.amount), {"payment_sign": "negative"}),
    "two paid columns": lambda b: (
        b.ledger.drop(columns="amount").assign(**{c: b.rows.amount.where(b.rows.coverage == c) for c in ("BI", "PD")}),
        {"columns": {"amount": ["BI", "PD"]}},
    ),
    "overlapping extracts": lambda b: (
        b.ledger.assign(txn_id=[f"T{i}" for i in b.rows.index]).iloc[[*b.rows.index, *b.rows.index[::3]]],
        {},
    ),
}
RUNS = {
    "stacked": lambda b: (b.runs().sample(frac=1, random_state=0), {}),
    "incurred": lambda b: (b.runs().eval("incurred = paid + case_reserve").drop(columns="case_reserve"), {}),
    "a table a run": lambda b: ({date: b.run(date) for date in YEAR_ENDS}, {}),
    "uneven": lambda b: (b.runs(sorted([*YEAR_ENDS, pd.Timestamp("2021-02-17"), pd.Timestamp("2023-11-30")])), {}),
    "by coverage": runs_by_coverage,
}
WIDE = {
    f"by {'development' if development else 'calendar'} year{', to date' * cumulative}": (
        lambda b, development=development, cumulative=cumulative: wide(b, development, cumulative)
    )
    for development in (True, False)
    for cumulative in (True, False)
}
