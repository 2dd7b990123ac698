"""What a newcomer reads: the help, and the public functions' documentation."""

import inspect
import re

import pytest
from typer.testing import CliRunner

import gridhelm_cosim
from gridhelm_cosim.cli import app

FUNCTIONS = [name for name in gridhelm_cosim.__all__ if inspect.isfunction(getattr(gridhelm_cosim, name))]


@pytest.mark.parametrize("command", [[], ["run"], ["build"]])
def test_a_flag_shows_no_value(command):
    text = CliRunner().invoke(app, [*command, "--help"]).output
    assert "--help" in text and "bool" not in text.lower()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_its_arguments_result_and_errors(name):
    function = getattr(gridhelm_cosim, name)
    text = inspect.getdoc(function)
    described = re.findall(r"\w+", " ".join(re.findall(r"^    ([\w, ]+):", text, re.MULTILINE)))
    assert set(inspect.signature(function).parameters) <= set(described)
    assert "Returns:" in text and "Raises:" in text
