"""What can be checked without a container engine."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import yaml
from packaging.requirements import Requirement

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


def test_the_prometheus_operator_scrapes_the_workers_with_their_token_and_has_the_rules():
    [command] = re.findall(r"(sed .*) \| kubectl", (ROOT / "docs/deploying.md").read_text())
    monitor, rule = yaml.safe_load_all(subprocess.check_output(command, shell=True, cwd=ROOT))
    assert rule["spec"] == yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())
    pod = MANIFESTS[1]["spec"]["template"]
    [worker], [endpoint] = pod["spec"]["containers"], monitor["spec"]["podMetricsEndpoints"]
    assert monitor["spec"]["selector"]["matchLabels"] == pod["metadata"]["labels"]
    assert pod["metadata"]["labels"][monitor["spec"]["jobLabel"]] == "fleetband"  # as in the rules
    assert endpoint["port"] == worker["ports"][0]["name"]
    token = endpoint["authorization"]["credentials"]
    assert {"secretRef": {"name": token["name"]}} in worker["envFrom"]
    assert token["key"] == "FLEETBAND_HTTP_TOKEN"


def test_the_dashboard_stays_reachable_while_no_worker_is_ready():
    assert MANIFESTS[2]["spec"]["publishNotReadyAddresses"]


def test_the_image_pins_the_numerical_libraries_within_what_we_ask_for():
    pins = dict(re.findall(r"^(\w+)==(.*)", (ROOT / "deploy/constraints.txt").read_text(), re.M))
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    allowed = {need.name: need.specifier for need in map(Requirement, needs)}
    assert all(pins[name] in allowed[name] for name in ("numpy", "scipy"))
    assert "-c constraints.txt" in (ROOT / "deploy/Dockerfile").read_text()
    assert "!deploy/constraints.txt" in (ROOT / ".dockerignore").read_text()


def test_the_variables_that_they_set_are_settings():
    for variables in (COMPOSE["services"]["worker"]["environment"], MANIFESTS[0]["data"]):
        given = {name.removeprefix("FLEETBAND_").lower(): v for name, v in variables.items()}
        assert Config.load(**given).kafka.startswith("kafka:")
