"""The shipped alert rules, judged by Prometheus's own tool."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

RULES = Path(__file__).parents[2] / "deploy/prometheus/alerts.yml"


def promtool(*arguments, text=None):
    """What it complains of, if anything."""
    if not shutil.which("promtool"):
        pytest.skip("needs promtool: `apt-get install prometheus`")
    result = subprocess.run(["promtool", *arguments], input=text, capture_output=True, text=True)
    return result.returncode and result.stdout + result.stderr


def samples_of(scrape):
    return [
        sample for family in text_string_to_metric_families(scrape) for sample in family.samples
    ]


def fires(alert, scrape, folder, minutes=1):
    """Whether it fires some minutes after a worker appears, with these metrics from the first."""
    series = []
    for sample in samples_of(scrape):
        labels = sample.labels | {"job": "fleetband", "instance": "worker"}
        selector = ",".join(f"{name}={json.dumps(value)}" for name, value in labels.items())
        values = f"_x5 {sample.value:f}x{minutes}"
        series.append({"series": f"{sample.name}{{{selector}}}", "values": values})
    check = {
        "expr": f'count(count(ALERTS{{alertname="Fleetband{alert}",alertstate="firing"}}))',
        "eval_time": f"{5 + minutes}m",
        "exp_samples": [{"labels": "{}", "value": 1}],
    }
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [check]}
    file = folder / "scrape.test.yml"
    file.write_text(yaml.dump({"rule_files": [str(RULES)], "tests": [test]}))
    complaint = promtool("test", "rules", file)
    assert not complaint or "got: nil" in complaint, complaint
    return not complaint
