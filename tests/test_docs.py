import re
import runpy
from pathlib import Path

import pytest

import gridhelm_cosim

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "fmus" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def test_the_generated_pages_are_current():
    for name, page in runpy.run_path(str(ROOT / "docs" / "generate.py"))["PAGES"].items():
        assert (ROOT / "docs" / name).read_text("utf-8") == page(), "run python docs/generate.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_studies_in_the_manual_work(tmp_path):
    whole, description = blocks("study.md", "toml")
    (tmp_path / "study.toml").write_text(whole)
    assert gridhelm_cosim.run(tmp_path / "study.toml").metrics["settled_error"]["frequency"] < 0.005
    (tmp_path / "study.toml").write_text(description)
    assert len(gridhelm_cosim.build(tmp_path / "study.toml", tmp_path)) == 4


def test_the_python_example_runs(tmp_path, capsys):
    (tmp_path / "example.py").write_text(*blocks("results.md", "python"))
    runpy.run_path(str(tmp_path / "example.py"))
    assert "frequency_hz" in capsys.readouterr().out
