"""Doubts that need no fit, and advice on inputs that are nearly right."""

import re

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import casanova
from casanova import CasanovaError, CasanovaWarning
from casanova.design.build import from_rows

TRIAL = pd.DataFrame(
    {
        "variety": np.repeat([1, 2, 3, 4], 3),
        "block": np.tile([1, 2, 3], 4),
        "yield": [5.1, 4.8, 5.5, 7.2, 6.9, 7.4, 4.1, 4.4, 4.0, 6.2, 6.0, 6.6],
    }
)


def doubts(formula, data, **options):
    return {doubt.name: doubt.message for doubt in from_rows(formula, data, **options).doubts}


def labelled(common, single):
    labels = [*np.repeat(common, 4).tolist(), *single]
    return {"g": labels, "y": np.sin(np.arange(len(labels)))}


@pytest.mark.parametrize("formula", ["y ~ g", "y ~ (1 | g)"])
@pytest.mark.parametrize("slip", ["Marllow", "Marlwo", "Mar\tlow", "Malow", "Cotnrol", "G2"])
def test_a_misspelt_level(formula, slip):
    found = doubts(formula, labelled(["Marlow", "Control", "G02"], [slip]))
    assert f"{slip!r} beside" in found["similar_labels"]


def test_a_stray_tab():
    with pytest.warns(CasanovaWarning, match="look alike"):
        design = from_rows("y ~ g", labelled(["Marlow", "Trebi"], ["Marlow\t"]))
    assert [(d.name, r"'Marlow\t'" in d.message) for d in design.doubts] == [
        ("similar_labels", True)
    ]
    assert not design.notes


@pytest.mark.parametrize(
    ("common", "single"),
    [
        (["G01", "G02", "G03"], ["G04"]),
        (["Site A", "Control"], ["Site B"]),
        (["TreatA", "TreatB"], ["TreatC"]),
        (["Block I", "Block II"], ["Block III"]),
        (["0.2cwt", "0.4cwt"], ["0.6cwt"]),
        (["Fungicide", "None"], ["Fungicide+"]),
        (["Marlow"], ["Marlon", "Trebi", "Velvet"]),
    ],
)
def test_a_series_of_names_is_no_slip(common, single):
    assert not doubts("y ~ g", labelled(common, single))


def test_varieties_and_blocks_coded_as_numbers():
    assert doubts("yield ~ variety + block", TRIAL)["numeric_codes"].endswith(
        "write C(variety) and C(block)."
    )
    renamed = TRIAL.set_axis(["Sorte", "Rep No", "y"], axis=1)
    assert "C(Sorte) and C(Rep No)" in doubts("y ~ Sorte + Rep No", renamed)["numeric_codes"]
    assert "C(variety)" in doubts("yield ~ variety", TRIAL.drop([0, 4]))["numeric_codes"]


@pytest.mark.parametrize(
    "right",
    [
        "C(variety) + C(block)",
        "dose",
        "days_after",
        "x",
        "plants",
        "variety + I(variety**2)",
        "plot_area",
    ],
)
def test_real_covariates_raise_no_doubt(right):
    data = TRIAL.assign(
        **dict.fromkeys(["dose", "days_after", "x", "plants", "plot_area"], TRIAL.block)
    )
    assert not doubts(f"yield ~ {right}", data)


def test_ids_that_repeat_in_each_group():
    index = pd.MultiIndex.from_product([["a", "b"], [1, 2, 3], ["t1", "t2"]])
    data = index.to_frame(name=["group", "id", "time"]).assign(y=TRIAL["yield"].to_numpy())
    found = doubts("y ~ group * time + (1 | id)", data)
    assert found["repeated_ids"].endswith("write (1 | group:id).")
    assert not doubts("y ~ group * time + (1 | group:id)", data)
    assert not doubts("y ~ group * time + (1 | id) + (1 | id:group)", data)
    assert not doubts("y ~ group * time + (1 | id)", data.assign(id=np.arange(12) // 2))
    assert not doubts("y ~ group * time + (1 | block)", data.assign(block=data.id))


def test_empty_cells_concern_their_interaction():
    data = pd.concat([TRIAL, TRIAL.assign(**{"yield": 5.0})]).query("variety + block > 2")
    design = from_rows("yield ~ C(variety) * C(block)", data)
    (doubt,) = design.doubts
    assert (doubt.name, doubt.factors) == ("empty_cells", ("variety", "block"))
    assert "(1, 1)" in doubt.message
    assert not design.with_terms([[0], [1]]).doubts


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("yield ~ as.factor(block)", "Write C(block)."),
        ("yield ~ factor(block)", "Write C(block)."),
        ("yield ~ 1 + (1 | as.factor(block))", "Write C(block)."),
        ("log(yield) ~ C(block)", "Write np.log(yield)."),
        ("asin(sqrt(yield / 100)) ~ C(block)", "Write np.arcsin(np.sqrt(yield / 100))."),
        ("yield ~ block + I(block^2)", "Write I(block ** 2)."),
        ("yield ~ poly(block, 2)", "x + I(x**2)"),
        ("yield ~ mystery(block)", "there is no function 'mystery'"),
        ("Yield (t/ha) ~ C(block)", "write Q('Yield (t/ha)')."),
    ],
)
def test_the_python_spelling(build, formula, message):
    with pytest.raises(CasanovaError, match=re.escape(message)) as caught:
        build(formula, TRIAL.assign(**{"Yield (t/ha)": 1.0}))
    assert "`" not in str(caught.value)


def test_the_advice_on_a_wide_sheet_works(build):
    data = pd.DataFrame({"variety": list("AB"), "rep1": [1, 5], "rep2": [2, 6], "rep3": [3, 7]})
    with pytest.raises(CasanovaError, match=r"--stack rep y rep1 rep2 rep3.*analyze") as caught:
        build("rep1 + rep2 + rep3 ~ variety", data)
    long = eval(re.search(r"data\.melt\(.*?\)", str(caught.value))[0])
    assert casanova.anova("y ~ variety", long).fit().means("variety")[
        "mean"
    ].tolist() == pytest.approx([2, 6])


def test_percent_signs_on_the_response():
    data = {"g": list("aabb"), "y": ["54%", "56 %", "7.5%", "8.5%"]}
    design = from_rows("y ~ g", data)
    assert design.endog.tolist() == [54, 56, 7.5, 8.5]
    assert design.notes == ("Percent signs are left off in 'y', so 54% is 54.",)
    with pytest.raises(CasanovaError, match="'54%' in row 0, where a finite number is"):
        from_rows("y ~ g", data | {"y": ["54%", "0.56", "0.07", "0.08"]})


def test_quasibinomial_shares_need_no_trials():
    data = pd.DataFrame({"g": list("aaabbb"), "y": [0, 0.1, 0.2, 0.5, 0.9, 1]})
    for table in (data, pl.from_pandas(data).lazy()):
        results = casanova.anova("y ~ g", table, family="quasibinomial").fit()
        assert results.means("g", scale="response")["mean"].tolist() == pytest.approx([0.1, 0.8])
        # Pearson's statistic is 0.02 / 0.09 + 0.14 / 0.16, on 4 degrees of freedom.
        assert results.scale == pytest.approx((0.02 / 0.09 + 0.14 / 0.16) / 4)
    with pytest.raises(CasanovaError, match="Divide a percentage by 100"):
        casanova.anova("I(100 * y) ~ g", data, family="quasibinomial")


@pytest.mark.parametrize("share", [0, 1, 54])
def test_a_beta_response_lies_strictly_between_zero_and_one(share):
    data = pd.DataFrame({"g": list("aabb"), "y": [0.2, 0.3, share, 0.5]}, index=list("wxyz"))
    with pytest.raises(CasanovaError, match=f"value {share} in row 'y'.*quasibinomial"):
        casanova.anova("y ~ g", data, family="beta")


@pytest.mark.parametrize("dtype", [">i4", ">f8"])
def test_big_endian_columns(dtype):
    swapped = TRIAL.astype({"variety": dtype, "block": dtype, "yield": ">f8"})
    formula = "yield ~ C(variety) + (1 | block)"
    found, expected = (casanova.anova(formula, d).fit().anova_table() for d in (swapped, TRIAL))
    pd.testing.assert_frame_equal(found, expected)


def test_at_on_the_exposure():
    results = casanova.anova("block ~ C(variety)", TRIAL, family="poisson", exposure="yield").fit()
    with pytest.raises(CasanovaError, match="'yield' is the exposure"):
        results.means("variety", at={"yield": 2})


def test_an_alphabetical_enum_is_not_an_order():
    dose = np.repeat(["low", "mid", "high"], 4)

    def fit(levels):
        table = duckdb.from_df(TRIAL.assign(dose=pd.Categorical(dose, levels)))
        return casanova.penalized_anova("yield ~ dose", table, ordinal="dose").fit()

    with pytest.warns(CasanovaWarning, match="alphabetical"):
        fit(["high", "low", "mid"])
    assert fit(["low", "mid", "high"]).nobs == 12


def test_results_asked_of_a_model_that_is_not_fitted():
    model = casanova.anova("yield ~ C(variety)", TRIAL)
    with pytest.raises(CasanovaError, match=re.escape("model.fit().summary")):
        model.summary()
    assert not hasattr(model, "summary")
