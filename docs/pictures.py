"""Run the pages that show a picture of their result, and keep it: `python docs/pictures.py [NAME ...]`."""

import contextlib
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from click.testing import CliRunner
from matplotlib import pyplot
from PIL import Image

from geocov.cli import main

DOCS = Path(__file__).resolve().parent
PICTURES = DOCS / "images" / "how-to"
#: In pixels. A figure is drawn for print, and would fill a screen.
LARGEST = 1100, 640


def examples(page: Path) -> Iterator[str | list[str]]:
    """Python blocks, and the arguments of each geocov command in a shell block."""
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        if language == "python":
            yield code
        elif language == "sh":
            lines = re.findall(r"(?:^|\.venv/bin/)geocov (.*)", code.replace("\\\n", " "), re.MULTILINE)
            yield from (shlex.split(line, comments=True) for line in lines)


def pictures(page: Path) -> list[str]:
    """The names of the files that a page shows, and so has to make."""
    return re.findall(r"\]\([\w./]*images/how-to/([^)]+)\)", page.read_text(encoding="utf-8"))


def run(page: Path, folder: Path) -> None:
    """Run a page's examples in order, as a reader would."""
    shutil.copytree(DOCS.parent / "sample_rasters", folder / "sample_rasters")
    namespace: dict = {}
    with contextlib.chdir(folder), pyplot.rc_context({"savefig.dpi": 90, "savefig.bbox": "tight"}):
        for example in examples(page):
            if isinstance(example, str):
                exec(example, namespace)
            else:
                result = CliRunner().invoke(main, example, catch_exceptions=False)
                assert result.exit_code == 0, result.output
                assert "-o" not in example or Path(example[example.index("-o") + 1]).stat().st_size
    pyplot.close("all")


if __name__ == "__main__":
    pyplot.switch_backend("Agg")
    for page in [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]:
        if not pictures(page) or (sys.argv[1:] and page.stem not in sys.argv[1:]):
            continue
        with tempfile.TemporaryDirectory() as folder:
            run(page, Path(folder))
            for name in pictures(page):
                with Image.open(Path(folder, name)) as picture:
                    picture.thumbnail(LARGEST, Image.Resampling.LANCZOS)
                    picture.convert("RGB").save(PICTURES / name, optimize=True)
                print(PICTURES / name)
