"""The three blocks of the manual, run from its own text, and a book that they generate."""

import re
from functools import cache

import bayes_reserve as br
from tests.helpers import ROOT

EXAMPLES = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "own-blocks.md").read_text(encoding="utf-8"), re.S)
exec("\n".join(example for example in EXAMPLES if "class " in example), globals())
SteadyArrivals, TwoSpeeds, InverseGaussian = (
    globals()[name] for name in ("SteadyArrivals", "TwoSpeeds", "InverseGaussian")
)

ARRIVALS = {"accident_rate": 0.5, "delay_scale": 0.3, "delay_shape": 3.0}
DEVELOPMENT = {"event_rate": [4.0, 2.0], "event_share": [[0.6, 0.2, 0.2], [0.4, 0.4, 0.2]]}
SEVERITY = {"amount_level": 7.0, "amount_age_slope": 0.4, "amount_shape": 1.5}
VALUES = ARRIVALS | DEVELOPMENT | SEVERITY
DATES = {"start": "2021-01-01", "end": "2022-12-31"}


def own_model(**changes):
    return br.Model(
        **{"arrivals": SteadyArrivals(), "development": TwoSpeeds(), "severity": InverseGaussian()} | changes
    )


@cache
def own_claims():
    return br.read_claims(own_model().simulate(VALUES, **DATES, random_seed=1), valuation_date=DATES["end"])
