"""The code and the studies on the manual's pages about links and extending."""

import re
import tomllib
from pathlib import Path

import gridhelm_cosim

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.DOTALL | re.MULTILINE)
    return [text for tag, text in found if tag == language]


def test_the_classes_and_tables_work_together(tmp_path):
    methods, plant = blocks("extending.md", "toml")
    (tmp_path / "mine.py").write_text("\n".join(blocks("extending.md", "python")))
    (tmp_path / "study.toml").write_text(plant + methods)
    none, slow, mixed = (
        gridhelm_cosim.run(tmp_path / "study.toml", method=name, duration=60).metrics["settled_error"]
        for name in ("none", "slow", "mixed")
    )
    assert max(slow["frequency"], mixed["frequency"]) < 0.6 * none["frequency"]


def test_the_links_are_valid():
    study = gridhelm_cosim.load_study("field", tomllib.loads(blocks("study.md", "")[0]))
    assert study.links["voltage_9"].delay == 3 and study.event[0].loss == 0.2
