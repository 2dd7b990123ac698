"""The Python interface, as editors and notebooks see it."""

import ast
import pickle
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import gridhelm_cosim


def test_each_public_name_is_listed_and_typed_as_what_it_is():
    tree = ast.parse(Path(gridhelm_cosim.__file__).read_text())
    (typed,) = (node for node in tree.body if isinstance(node, ast.If))
    homes = {name.name: f"gridhelm_cosim.{line.module}" for line in typed.body for name in line.names}
    assert sorted(homes) == dir(gridhelm_cosim) == gridhelm_cosim.__all__
    for name, home in homes.items():
        assert getattr(gridhelm_cosim, name).__module__.startswith(home)


@pytest.mark.parametrize("name", ["summer", "microgrid", "site"])
def test_a_study_can_be_pickled(name):
    study = gridhelm_cosim.load_study(name)
    assert pickle.loads(pickle.dumps(study)) == study


def test_only_times_that_the_user_set_must_be_whole_periods():
    study = {"period": 6, "der": [{"bus": 1, "kind": "forming", "rating": 1}]}
    loaded = gridhelm_cosim.load_study(study)
    assert (loaded.duration, loaded.loads.step_interval) == (204, 6)
    assert gridhelm_cosim.load_study(study | {"period": 1}).loads.step_interval == 4
    with pytest.raises(gridhelm_cosim.InputError, match="duration: 200 s is not a whole number"):
        gridhelm_cosim.load_study(study | {"duration": 200})


def test_predictions_count_only_where_the_ders_have_a_say():
    metrics = gridhelm_cosim.run("microgrid", duration=8, changes={"grid.mode": "steady"}).metrics
    assert metrics["prediction_share"]["frequency"] is None
    assert metrics["prediction_share"]["exchange"] is not None


def test_the_notebook_reproduces_the_paper(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[1] / "examples/paper.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    _, outputs, (share, predictions), (table,) = (
        cell.outputs for cell in notebook.cells if "outputs" in cell
    )
    assert "image/png" in outputs[0].data and "image/png" in predictions.data
    assert int(share.text.split()[-1].strip("%")) >= 80
    none, paper, robust = map(float, table.data["text/plain"].splitlines()[1].split()[1:])
    assert max(paper, robust) < none / 2
