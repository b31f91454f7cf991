import re

import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure

import bayes_reserve as br
from tests.helpers import QUICK, book, coarsen


@pytest.mark.parametrize("name", ["intensity", "delay", "hazards", "amounts", "actual_vs_expected"])
def test_the_data_of_a_true_model_lie_mostly_inside_the_bands(fit, name):
    figure = getattr(br.plots, name)(fit)
    assert isinstance(figure, Figure)
    for panel in figure.axes[:1] if name != "intensity" else []:
        x, y = panel.lines[-1].get_xydata().T
        band = panel.collections[0].get_paths()[0].vertices
        edges = [band[np.isclose(band[:, 0], at, rtol=1e-9), 1] for at in x]
        assert np.mean([edge.min() <= value <= edge.max() for edge, value in zip(edges, y, strict=True)]) > 0.6
    if name == "intensity":
        assert all(panel.lines[0].get_ydata().mean() == pytest.approx(150 / 365, rel=0.15) for panel in figure.axes)


def test_the_reserves_plots_show_its_figures(reserve):
    mean = float(reserve.total().mean())
    assert br.plots.reserve_distribution({"a": reserve, "b": reserve.discount(0.2)}).axes[0].lines[0].get_xdata()[
        0
    ] == pytest.approx(mean)
    assert sum(
        bar.get_height() for bar in br.plots.reserve_by_accident_period(reserve).axes[0].patches
    ) == pytest.approx(mean)
    assert br.plots.cash_flow(reserve).axes[0].lines[0].get_ydata()[-1] == pytest.approx(mean, rel=0.005)


@pytest.mark.parametrize(
    ("name", "period", "pictures"), [("dynamic", "W", 9), ("nu-transform", "M", 8), ("piecewise-hazards", "D", 7)]
)
def test_the_report_is_self_contained_and_keeps_text_as_text(name, period, pictures, tmp_path):
    frame = coarsen(book(), period).assign(
        segment=lambda rows: np.where(rows.claim_id % 2, "=1+1", "<script>x</script>")
    )
    claims = br.read_claims(frame, valuation_date="2022-12-31")
    reserve = br.Model.load(name).fit(claims, **QUICK).predict(random_seed=1)
    reserve.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and not re.search(r'(src|href)="(?!data:)', page) and page.count("<img") == pictures
    for words in (
        f"{float(reserve.total().mean()):,.0f}",
        "chain ladder",
        claims._hash(),
        "random_seed=1",
        "R-hat",
        "No difference is both beyond chance and material",
        "extrapolated",
        "Reconciliation",
        "[severity]",
    ):
        assert words in page

    reserve.export(tmp_path / "tables.xlsx")
    workbook = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert workbook["Reserve"]["B4"].value == pytest.approx(float(reserve.total().mean()))
    assert (workbook["By segment"]["A3"].value, workbook["By segment"]["A3"].data_type) == ("=1+1", "s")
