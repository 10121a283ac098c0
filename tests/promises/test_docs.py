"""Every Python snippet in the README and the manual runs, a page at a time."""

import re
from contextlib import nullcontext
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = {
    path.stem: snippets
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (snippets := SNIPPET.findall(path.read_text("utf-8")))
}
# The warnings that a page tells its reader to expect.
WARNINGS = {"running": "runs failed"}


def test_the_pages_are_found():
    assert {"README", "guide", "method", "migrating"} <= set(PAGES)


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES)
def test_the_snippets_run_with_no_surprise_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    expected = WARNINGS.get(page)
    with pytest.warns(UserWarning, match=expected) if expected else nullcontext():
        for number, snippet in enumerate(PAGES[page], start=1):
            exec(compile(snippet, f"{page}.md, snippet {number}", "exec"), namespace)


def test_the_readme_shows_what_its_example_prints(capsys):
    exec(PAGES["README"][0], {})
    shown = re.search(r"```text\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    assert capsys.readouterr().out == shown
