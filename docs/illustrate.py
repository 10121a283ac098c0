"""Redraw each page's picture, and rewrite its printed output, from the page's own first snippet.

Name pages to redraw only those. A page has a picture if it shows ``images/<its name>.png``.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
SNIPPET = re.compile(r"```python\n(.*?)```", re.DOTALL)
PRINTED = re.compile(r"(?<=```text\n).*?(?=```)", re.DOTALL)


def illustrate(page: Path) -> None:
    text = page.read_text("utf-8")
    printed = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(printed),
    ):
        exec(SNIPPET.findall(text)[0], {"__name__": "__main__"})
    page.write_text(PRINTED.sub(lambda _: printed.getvalue(), text, count=1), "utf-8")

    plt.savefig(DOCS / "images" / f"{page.stem}.png")
    plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    plt.rcParams.update({"figure.figsize": (5.5, 3.8), "figure.constrained_layout.use": True})
    for page in sorted(DOCS.glob("*.md")):
        text = page.read_text("utf-8")
        is_chosen = page.stem in sys.argv or len(sys.argv) == 1
        if is_chosen and SNIPPET.search(text) and f"(images/{page.stem}.png)" in text:
            illustrate(page)
