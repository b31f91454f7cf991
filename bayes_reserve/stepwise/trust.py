"""Whether the case estimates say anything that the payments do not."""

from dataclasses import dataclass

import numpy as np

from bayes_reserve.stepwise.panel import Panel

LEAST_CORRELATION = 0.1
LEAST_CLAIMS = 30


@dataclass(frozen=True)
class Trust:
    claims: int  # whose later payments could be set against an estimate
    correlation: float  # of the two, given the claim's age and payments
    became: float  # payments and estimates a step later, for each unit of estimate

    @property
    def is_earned(self) -> bool:
        return self.claims >= LEAST_CLAIMS and self.correlation >= LEAST_CORRELATION

    def in_words(self, months: float) -> str:
        if self.claims < LEAST_CLAIMS:
            return (
                f"Only {self.claims} claims have been followed from one case estimate to the next, too few to learn "
                "what an estimate is worth. The reserve rests on the payments alone."
            )
        if not self.is_earned:
            return (
                "The case estimates have said next to nothing about later payments that a claim's age and earlier "
                f"payments did not (correlation {self.correlation:.2f}), so the reserve does not use them."
            )
        worth = "a strong" if self.correlation > 0.6 else "a fair" if self.correlation > 0.35 else "a weak"
        return (
            f"The case estimates are {worth} guide: they explain {self.correlation**2:.0%} of the differences in later "
            f"payments between claims of like age and paid. Over {months:g} months, each 100 of estimates has become "
            f"{100 * self.became:.0f} of payments and remaining estimates, net of inflation. The reserve allows for "
            "such development, by a claim's age and size."
        )


def judge_estimates(panel: Panel, floor: float) -> Trust:
    rows = np.flatnonzero(panel.is_open & panel.has_next & ~np.isnan(np.roll(panel.payment, -1)))
    claims = len(np.unique(panel.claim[rows]))
    if claims < LEAST_CLAIMS or not panel.estimate[rows].any():
        return Trust(claims, 0.0, 1.0)
    last = panel.last_row[panel.claim[rows]]

    def logs(amounts: np.ndarray) -> np.ndarray:
        return np.log1p(np.maximum(np.nan_to_num(amounts), 0) / floor)

    followed = panel.step.max() - panel.step[rows]
    known = [np.log(panel.age[rows] + 0.1), logs(panel.paid[rows]), logs(panel.payment[rows]), np.log(followed)]
    known += [np.log1p(panel.count[rows]), panel.count[rows] == 0]
    controls = np.column_stack([np.ones(len(rows)), *known, *(a * b for a in known[:4] for b in known[:4])])
    pair = np.column_stack([logs(panel.estimate[rows]), logs(panel.paid[last] - panel.paid[rows])])
    left = pair - controls @ np.linalg.lstsq(controls, pair, rcond=1e-9)[0]
    correlation = left[:, 0] @ left[:, 1] / np.sqrt((left**2).sum(0).prod() + 1e-12)
    became = (panel.payment[rows + 1] + panel.estimate[rows + 1]).sum() / panel.estimate[rows].sum()
    return Trust(claims, float(correlation), float(became))
