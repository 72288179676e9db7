"""Families on the user's engine, and on the command line."""

import numpy as np
import pytest

import casanova
from casanova import CasanovaError
from casanova.cli import main
from tests.design.engines import convert, lazy
from tests.families.samples import FAMILIES, trial
from tests.helpers import assert_close


def agree(formula, data, engine, **options):
    rows = casanova.penalized_anova(formula, data, **options).fit()
    ours = casanova.penalized_anova(formula, convert(engine, data), **options).fit()
    assert ours.groups == rows.groups
    assert_close([ours.t, ours.bic, ours.deviance], [rows.t, rows.bic, rows.deviance], 1e-7)
    assert_close(ours.ols.anova_table(), rows.ols.anova_table(), 1e-7)
    assert_close(ours.ols.means("a"), rows.ols.means("a"), 1e-7)
    assert_close(ours.predict(data), rows.predict(data), 1e-7)
    assert (ours.nobs, ours.n_dropped) == (rows.nobs, rows.n_dropped)
    return ours


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("frequencies", [None, "n"])
def test_a_lazy_frame_gives_the_fit_of_its_rows(family, frequencies):
    data, options = trial(family)
    data["y"] = data["y"].astype(float).mask(data.index == data.index[3])
    agree("y ~ a + b", data, "lazy polars", freq_weights=frequencies, **options)


@lazy
def test_every_engine_pools_labels_and_rates(engine):
    data, options = trial("poisson", replicates=20)
    agree("y ~ a + b + offset(x)", data, engine, **options)
    data["ill"] = np.where(data["y"] > 3, "yes", "no")
    results = agree("ill ~ a + b", data, engine, family="binomial")
    assert f"summaries of {data.groupby(['a', 'b', 'ill']).ngroups} cells" in str(results.summary())
    with pytest.raises(CasanovaError, match="needs the individual rows"):
        results.stability(2)
    for column, message in (("y", "cannot be negative"), ("area", "exposure must be positive")):
        wrong = convert(engine, data.assign(**{column: data[column] - 1}))
        with pytest.raises(CasanovaError, match=f"'{column}' has the value .*{message}"):
            casanova.anova("y ~ a", wrong, **options)


def test_command_line(tmp_path, capsys):
    data, _ = trial("binomial")
    data.to_csv(path := tmp_path / "trial.csv", index=False)
    for flags, build, options in [
        ("--family binomial --trials n", casanova.penalized_anova, {"trials": "n"}),
        ("--family quasibinomial --trials 20 --classical", casanova.anova, {"trials": 20}),
        ("--family poisson --exposure area", casanova.penalized_anova, {"exposure": "area"}),
        (
            "--family gaussian --offset x --freq-weights n",
            casanova.penalized_anova,
            {"offset": "x", "freq_weights": "n"},
        ),
    ]:
        assert main([str(path), "y ~ a + b", *flags.split()]) == 0
        expected = build("y ~ a + b", data, family=flags.split()[1], **options).fit().summary()
        assert capsys.readouterr().out.strip() == str(expected).strip()
    assert (
        main([str(path), "y ~ a", "--family", "binomial", "--trials", "n", "--link", "probit"]) == 0
    )
    assert "probit link" in capsys.readouterr().out
    assert main([str(path), "y ~ a", "--family", "poisson", "--link", "logit"]) == 1
    assert "is for proportions" in capsys.readouterr().err
