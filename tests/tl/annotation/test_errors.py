import numpy as np
import pandas as pd
import pytest

from scguide import Reference, get, tl
from tests.tl.annotation.support import annotated, query, reference, state, with_keypoints, with_values


def renamed(adata):
    adata.var_names = [f"other{at}" for at in range(adata.n_vars)]
    return adata


def labelled(values):
    atlas = reference()
    atlas.obs["cell_type"] = values
    return atlas


def links(**columns):
    return pd.DataFrame({"query": ["CD2_TotalSeqB", "CD4_TotalSeqB"], "reference": ["CD2", "CD4"]} | columns)


MISTAKES = [
    ({"reference": renamed(reference())}, "No feature of 'query' could be linked"),
    ({"reference": labelled(None)}, "no cell of the reference has a label"),
    ({"reference": labelled(" ")}, "no cell of the reference has a label"),
    ({"reference": labelled(np.linspace(0, 1, 400))}, "holds continuous numbers"),
    ({"reference": labelled(np.arange(400) * 7)}, "holds continuous numbers"),
    ({"reference": labelled("T")}, "has only 'T'"),
    ({"reference": "blood.h5"}, "`Reference.load`"),
    ({"reference": Reference.from_markers({"a": ["Xist"], "b": ["Ddx3y"]})}, "none of the markers"),
    ({"reference": Reference.build(reference(), "class")}, "no level of the reference. Choose from 'class'"),
    ({"labels": None}, "`labels` must name a column"),
    ({"labels": "type"}, "the reference lacks. Choose from 'cell_type'"),
    ({"labels": ["cell_type", "class"]}, "from coarse to fine"),
    ({"labels": ["class", "class"]}, "twice"),
    ({"exclude": ["a", "z"]}, "`exclude` names 'z'.*Choose from 'a'"),
    ({"labels": "class", "exclude": "frist"}, "Did you mean 'first'"),
    ({"exclude": list("abcd")}, "Leave at least two"),
    ({"exclude": "a", "label_key": "known"}, "`exclude` removes 'a', which cells have"),
    ({"label_key": "absent"}, "`label_key` must name a column"),
    ({"label_key": "depth"}, "holds continuous numbers"),
    ({"batch_key": "absent"}, "`batch_key` must name a column"),
    ({"links": "all"}, "must be 'auto' or a DataFrame"),
    ({"links": None}, "must be 'auto' or a DataFrame"),
    ({"links": links().set_axis(["adt", "rna"], axis=1)}, "it has 'adt', 'rna'"),
    ({"links": links().set_axis(["reference", "query"], axis=1)}, "swapped"),
    ({"links": links(query=["x", "y"])}, "No row of `links`"),
    ({"links": links()[:1]}, "needs two linked features"),
    ({"links": links(weight=0)}, "needs two linked features"),
    ({"links": links(sign=2)}, "must be 1 or -1"),
    ({"layer": "counts"}, "`layer` is 'counts'"),
    ({"layer": {"adt": "X"}}, "must be 'query' or 'reference'"),
    ({"assay": "flow"}, "`assay`"),
    ({"key_added": "a/b"}, "without a slash"),
    ({"device": "tpu"}, "`device` must be"),
]


@pytest.mark.parametrize(("options", "message"), MISTAKES)
def test_a_mistake_is_named_and_changes_nothing(options, message):
    cells = annotated(with_keypoints(query(), 2))
    cells.obs["depth"] = np.linspace(0, 1, cells.n_obs)
    before = state(cells)
    labels = {} if isinstance(options.get("reference"), Reference) and "marker" in message else {"labels": "cell_type"}
    with pytest.raises((ValueError, TypeError), match=message):
        tl.annotate(cells, **{"reference": reference()} | labels | options)
    assert state(cells) == before


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (query()[:100], "is a view"),
        (query(5), "has 5 cells"),
        (query().to_df(), "must be an AnnData"),
        (with_values(query(), np.ones((400, 15))), "identical"),
        (with_values(query(), np.where(np.eye(400, 15), np.nan, query().X.toarray())), "NaN"),
    ],
)
def test_a_query_that_cannot_be_annotated(cells, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tl.annotate(cells, reference(), "cell_type")


@pytest.mark.filterwarnings("error")
def test_a_warning_that_is_an_error_changes_nothing():
    cells = query(40)
    before = state(cells)
    with pytest.raises(tl.VerdictWarning):
        tl.annotate(cells, reference(), "cell_type")
    assert state(cells) == before


def test_links_to_absent_features_are_named():
    table = pd.DataFrame({"query": [*query().var_names, "CD99"], "reference": reference().var_names[:16]})
    with pytest.warns(UserWarning, match="not there: 'CD99'. 15 links remain"):
        annotated(links=table)


def test_the_users_own_entry_is_not_overwritten():
    cells = query()
    cells.uns["scguide_annotation"] = "mine"
    with pytest.raises(ValueError, match="holds other data"):
        tl.annotate(cells, reference(), "cell_type")


def test_reading_what_is_not_there():
    cells = annotated()
    with pytest.raises(ValueError, match="no annotation 'other'"):
        get.probabilities(cells, key="other")
    with pytest.raises(ValueError, match="no annotation 'other'"):
        tl.propose_keypoints(cells, key="other")
    with pytest.raises(ValueError, match=r"not annotated\. Choose from 'cell_type'"):
        get.probabilities(cells, "class")
    del cells.obsm["scguide_cell_type_probabilities"]
    with pytest.raises(ValueError, match="is missing"):
        get.probabilities(cells)
    cells.uns["scguide_annotation"]["format_version"] = 99
    with pytest.raises(ValueError, match="upgrade scguide"):
        get.verdict(cells)
