import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_reserve as br
from tests.helpers import ROOT


def test_a_fit_loaded_in_a_new_process_gives_the_same_draws(fit, reserve, tmp_path):
    fit.save(tmp_path / "fit.nc")
    script = "import bayes_reserve as br; br.load_fit('fit.nc').predict(random_seed=1).export('draws.nc')"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "draws.nc"), reserve.draws)


def test_a_loaded_fit_is_whole_and_saves_again(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    br.load_fit(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    loaded = br.load_fit(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded.idata, fit.idata)
    assert (loaded.model, loaded.claims._hash(), repr(loaded)) == (fit.model, fit.claims._hash(), repr(fit))
    assert repr(loaded.claims.audit) == repr(fit.claims.audit)


@pytest.mark.parametrize("harm", ["cut short", "not a fit", "altered", "newer"])
def test_a_bad_fit_file_is_refused(fit, tmp_path, harm):
    path = tmp_path / "fit.nc"
    fit.save(path)
    if harm == "cut short":
        path.write_bytes(path.read_bytes()[:20_000])
    elif harm == "not a fit":
        fit.idata.to_netcdf(path)
    else:
        with h5py.File(path, "r+") as file:
            file["posterior/amount_mu"][0, 0] += 1
            file.attrs["format_version"] = 99 if harm == "newer" else 2
    with pytest.raises(br.InputError, match="upgrade" if harm == "newer" else "damaged"):
        br.load_fit(path)


@pytest.mark.filterwarnings("error::pymc.exceptions.ImplicitFreezeWarning")
@pytest.mark.parametrize(("version", "n_claims"), [(1, 189), (2, 234)])
def test_a_fit_stored_in_each_format_still_opens_whole(version, n_claims, tmp_path):
    """The file and its draws were written when the format was released. Never write them again."""
    folder = ROOT / "tests" / "stored"
    br.load_fit(folder / f"fit-format-{version}.nc").save(tmp_path / "again.nc")
    fit, then = br.load_fit(tmp_path / "again.nc"), pd.read_csv(folder / f"draws-format-{version}.csv")
    assert (fit.model.name, fit.claims.n_claims, fit.idata["posterior"].sizes["draw"]) == ("dynamic", n_claims, 10)
    now = fit.predict(draws=len(then), random_seed=1)
    for part in ("rbns", "ibnr"):
        assert float(now.total(part).mean()) == pytest.approx(then[part].mean(), abs=4 * then[part].sem())
    assert np.isfinite(fit.compute_log_likelihood()["log_likelihood"]["amounts"]).all()
    replicated = fit.sample_posterior_predictive(random_seed=1)["posterior_predictive"]["closing_counts"]
    assert float(replicated[..., 0].mean()) == pytest.approx(n_claims - fit.claims.n_open, rel=0.15)
