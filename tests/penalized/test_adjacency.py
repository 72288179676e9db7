"""Merging along a graph."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

import casanova
from casanova import CasanovaError
from casanova.cli import main
from tests.helpers import factorial
from tests.oracle import Oracle

pytestmark = pytest.mark.filterwarnings("ignore:This fit dropped", "ignore:The ordinal factor")
NAMES = [f"a{i:02}" for i in range(7)]


def case(seed):
    """Graphs run from no edge, through forests with lone levels, to nearly all pairs."""
    rng = np.random.default_rng(seed)
    data = factorial((7, 3), 3).sample(frac=0.95, random_state=seed)
    effect = dict(zip(NAMES, 1.5 * rng.integers(2, size=7), strict=True))
    data["y"] = data.a.map(effect) + (data.b == "b00") + rng.normal(size=len(data))
    pairs = itertools.combinations(NAMES, 2)
    return data, [pair[:: rng.choice([-1, 1])] for pair in pairs if rng.random() < seed % 6 / 6]


def is_connected(group, edges):
    linked = [[{a, b} in map(set, edges) for a in group] for b in group]
    return connected_components(np.array(linked))[0] == 1


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("formula", ["y ~ a + b", "y ~ a * b"])
@pytest.mark.parametrize("seed", range(6))
def test_fits_solve_the_stated_problem(seed, formula, adaptive):
    data, edges = case(seed)
    options = {"adjacency": {"a": edges}, "adaptive": adaptive}
    model, oracle = (
        casanova.penalized_anova(formula, data, **options),
        Oracle(formula, data, **options),
    )
    for t in model.fit().path["t"].max() * np.array([0, 0.3]):
        np.testing.assert_allclose(model.fit(t=t).fittedvalues, oracle.fitted(t=t), atol=1e-5)


@pytest.mark.parametrize("criterion", ["bic", "aic", "gcv", "cv", "pbic", "posterior"])
@pytest.mark.parametrize("seed", range(6, 12))
def test_groups_are_connected_under_every_criterion(seed, criterion):
    data, edges = case(seed)
    for formula in ("y ~ a + b", "y ~ a * b"):
        results = casanova.penalized_anova(formula, data, adjacency={"a": edges}).fit(criterion)
        assert results.solver == "auto"
        assert all(is_connected(group, edges) for group in results.groups["a"])
        if results.criterion in ("pbic", "posterior"):
            assert results.df_model == results.refit().df_model
    for groups in results.posterior().top("a", 50)["groups"]:
        assert all(is_connected(group, edges) for group in groups)
    assert "Penalized ANOVA" in str(results.summary())


@pytest.mark.parametrize("criterion", ["bic", "pbic", "posterior"])
def test_all_pairs_restrict_nothing_and_a_chain_is_an_ordinal_factor(criterion):
    data = case(1)[0]

    def groups(**options):
        return casanova.penalized_anova("y ~ a + b", data, **options).fit(criterion).groups

    assert groups(adjacency={"a": list(itertools.combinations(NAMES, 2))}) == groups()
    assert groups(adjacency={"a": itertools.pairwise(NAMES)}) == groups(ordinal="a")


def test_a_field_of_plots_is_cut_into_its_patches():
    rng, side = np.random.default_rng(1), 12
    plot = np.arange(side**2).repeat(4)
    row, column = np.divmod(plot, side)
    # The two corners have one mean, but do not touch.
    patch = np.where(row + column < 5, 1, np.where(row + column > 17, 2, 0))
    data = pd.DataFrame({"plot": plot, "y": 5 * (patch > 0) + rng.normal(size=len(plot))})
    edges = [(p, p + 1) for p in range(side**2) if (p + 1) % side]
    edges += [(p, p + side) for p in range(side**2 - side)]
    model = casanova.penalized_anova("y ~ C(plot)", data, adjacency={"plot": edges})
    found = {frozenset(group) for group in model.fit("posterior").groups["plot"]}
    assert found == {frozenset(plot[patch == k].tolist()) for k in range(3)}


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a", {"adjacency": {"a": [("a00", "a9")]}}, "level of 'a' called 'a9'"),
        ("y ~ a", {"adjacency": {"z": []}}, "factor or term 'z'"),
        ("y ~ a", {"adjacency": [("a00", "a01")]}, "must be a dict"),
        ("y ~ a", {"adjacency": {"a": ("a00", "a01")}}, "not a pair"),
        ("y ~ a", {"adjacency": {"a": {"a00": ["a01"]}}}, "not a pair"),
        ("y ~ a", {"adjacency": {"a": []}, "ordinal": "a"}, "is ordinal"),
        ("y ~ a + b", {"adjacency": {"a": []}, "unpenalized": "a"}, "is unpenalized"),
        ("y ~ b / a", {"adjacency": {"a": []}}, "not nested"),
    ],
)
def test_a_wrong_graph_is_refused(formula, options, message):
    with pytest.raises(CasanovaError, match=message):
        casanova.penalized_anova(formula, case(0)[0], **options)


def test_the_false_selection_rate_needs_all_pairs():
    model = casanova.penalized_anova("y ~ a", case(2)[0], adaptive=False, adjacency={"a": []})
    with pytest.raises(CasanovaError, match="not neighbours"):
        model.fit("fsr")


def test_the_command_reads_neighbours_from_a_file(tmp_path, capsys):
    data = pd.DataFrame({"r": np.repeat([1, 2, 3, 10], 4), "y": np.tile([0, 1, 2, 3], 4)})
    data.assign(y=data.y + data.r / 100).to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "map.csv").write_text("from,to\n1,2\n3,10\n")
    command = [str(tmp_path / "d.csv"), "y ~ C(r)", "--adjacency", "r", str(tmp_path / "map.csv")]
    assert main(command) == 0
    assert "r: 4 levels in 2 groups" in capsys.readouterr().out
    (tmp_path / "map.csv").write_text("1,2\n3,10\n")
    assert main(command) == 1
    assert "No column names" in capsys.readouterr().err
