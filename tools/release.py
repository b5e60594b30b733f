"""Build the wheel, the source archive and the plugin's ZIP, and check the ZIP: python tools/release.py"""

import argparse
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

_ROOT = Path(__file__).resolve().parent.parent


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Build and check the files of a release.",
        epilog="Other flags go to qgis_plugin/build.py: --email, --homepage, --tracker and --repository.",
    )
    parser.add_argument("--into", metavar="FOLDER", type=Path, default=_ROOT / "dist", help="default: dist")
    arguments, addresses = parser.parse_known_args()
    version = runpy.run_path(str(_ROOT / "geocov" / "core" / "support" / "version.py"))["__version__"]
    with tempfile.TemporaryDirectory() as drafts:
        plugin = Path(drafts, f"geocov_qgis-{version}.zip")
        _python(_ROOT / "qgis_plugin" / "build.py", "--quiet", plugin, *addresses)
        _python(_ROOT / "qgis_plugin" / "check.py", plugin)
        _python("-m", "build", "--quiet", "--outdir", drafts, _ROOT)
        arguments.into.mkdir(parents=True, exist_ok=True)
        for draft in sorted(Path(drafts).iterdir()):
            print(f"Wrote {shutil.copyfile(draft, arguments.into / draft.name)}")


def _python(*arguments: str | Path) -> None:
    if subprocess.run([sys.executable, *arguments]).returncode:
        sys.exit("No release file was written.")


if __name__ == "__main__":
    main()
