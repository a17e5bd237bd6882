"""Every Python example in the README, the manual and the docstrings runs, and prints what its page shows."""

import inspect
import re
import runpy
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import toqito_smi

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^( *)```python[^\n]*\n(?P<code>.*?)^\1```(?:\s+```text\n(?P<output>.*?)```)?", re.S | re.M)

PAGES = {
    str(page.relative_to(ROOT)): page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
FUNCTIONS = {
    name: function.__doc__
    for module in (toqito_smi, toqito_smi.programs)
    for name in module.__all__
    if inspect.isfunction(function := getattr(module, name))
}


def examples(texts):
    return [
        pytest.param(textwrap.dedent(match["code"]), match["output"] or "", id=f"{name}-{count}")
        for name, text in texts.items()
        for count, match in enumerate(EXAMPLE.finditer(text))
    ]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Return a function that runs an example as a script, in its own process if it starts others or registers."""
    monkeypatch.chdir(tmp_path)

    def output_of(code):
        script = tmp_path / "example.py"
        script.write_text(code, encoding="utf-8")
        if "__main__" in code or "register()" in code:
            return subprocess.run([sys.executable, script], stdout=subprocess.PIPE, text=True, check=True).stdout
        runpy.run_path(str(script))
        return capsys.readouterr().out

    return output_of


@pytest.mark.parametrize(("code", "output"), examples(PAGES))
def test_pages(run, code, output):
    assert run(code) == output


@pytest.mark.parametrize("docstring", FUNCTIONS.values(), ids=FUNCTIONS)
def test_docstrings(run, docstring):
    printed = run(textwrap.dedent(EXAMPLE.search(docstring)["code"]))
    assert re.search(r"\d", printed) and "nan" not in printed
