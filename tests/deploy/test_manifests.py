"""What can be checked without a container engine."""

import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import yaml

from stream_app.config import Config

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
MANIFESTS = list(yaml.safe_load_all((ROOT / "deploy/kubernetes/fleetband.yaml").read_text()))


def test_the_compose_file_fits_the_compose_specification():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    result = subprocess.run([*check, ROOT / "docker-compose.yml"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_compose_mounts_what_exists_and_publishes_on_loopback_only():
    for service in COMPOSE["services"].values():
        for source in (volume.split(":")[0] for volume in service.get("volumes", [])):
            assert source in COMPOSE["volumes"] or (ROOT / source).is_dir()
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))


def test_the_manifests_fit_the_kubernetes_api():
    assert len(MANIFESTS) == 4
    for manifest in MANIFESTS:
        assert kubernetes_validate.validate(manifest, "1.33", strict=True)


def test_the_variables_that_they_set_are_settings():
    for variables in (COMPOSE["services"]["worker"]["environment"], MANIFESTS[0]["data"]):
        given = {name.removeprefix("FLEETBAND_").lower(): v for name, v in variables.items()}
        assert Config.load(**given).kafka.startswith("kafka:")
