import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_every_asset_and_runs_outside_the_checkout(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        names = set(archive.namelist())
    files = (p for p in (ROOT / "stream_app").rglob("*") if p.is_file() and p.suffix != ".pyc")
    assert {path.relative_to(ROOT).as_posix() for path in files} <= names
    assert {f"stream_app/schemas/{path.name}" for path in (ROOT / "schemas").iterdir()} <= names
    assert any(name.endswith("licenses/LICENSE") for name in names)

    code = (
        "import stream_app.web.server as s; print(s.__file__)\n"
        "from stream_app.cli.main import main; main()"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code, "--version"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        text=True,
    )
    assert printed.startswith(str(tmp_path / "site")) and "fleetband, version" in printed
