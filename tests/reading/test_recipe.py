import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.reading.recipe import read_recipe, write_recipe

OPTIONS = {
    "columns": {"claim_id": 'N° "sinistre"\n', "amount": ["Indemnity", "Expense\\€"], "segment": None},
    "codes": {"RSV": "reserve", "Chg. de réserve": "reserve", "": "payment"},
    "exchange_rates": {"USD": 1, "JPY": 7e-05},
    "sheet": ["Q1", 2],
    "dayfirst": False,
    "separator": "\t",
    "reported_from": "2020-01-01",
}


def test_a_recipe_gives_back_its_options_but_nothing_of_one_extract(tmp_path):
    of_one_extract = {"valuation_date": "2022-12-31", "estimates_as_of": "2022-12-31", "payments": pd.DataFrame()}
    write_recipe(tmp_path / "recipe.toml", OPTIONS | of_one_extract | {"decimal": None, "covariates": ()})
    assert read_recipe(tmp_path / "recipe.toml") == OPTIONS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dayfirst = true", "needs the line 'format_version = 1'"),
        ("format_version = 2\nnew_option = 1", "upgrade"),
        ("format_version = 1\ndayfrist = true", "did you mean 'dayfirst'"),
        ("format_version = 1\ndayfirst = 'yes'", "dayfirst .* true or false"),
        ("format_version = 1\ncolumns = ['a']", "columns .* a table"),
        ("format_version = 1\nestimates_are = 'paid'", "outstanding-changes"),
        ("format_version = 1\n[exchange_rates]\nJPY = 0", "above 0"),
        ("format_version = 1\nvaluation_date = 2022-12-31", "changes with each extract"),
        ("format_version = ", "not a TOML file"),
    ],
)
def test_a_bad_recipe_is_refused(tmp_path, text, message):
    (tmp_path / "recipe.toml").write_text(text)
    with pytest.raises(br.InputError, match=message):
        read_recipe(tmp_path / "recipe.toml")


def test_a_failed_write_leaves_the_earlier_recipe(tmp_path):
    write_recipe(tmp_path / "recipe.toml", OPTIONS)
    with pytest.raises(br.InputError, match="unknown key"):
        write_recipe(tmp_path / "recipe.toml", {"colour": "red"})
    assert read_recipe(tmp_path / "recipe.toml") == OPTIONS
