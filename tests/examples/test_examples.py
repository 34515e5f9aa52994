import io
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.client.service import METHOD, as_history, engine_output, recent_output, series

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(service, folder, *arguments):
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | service.environment
    return subprocess.run(
        command,
        env=environment,
        cwd=folder,
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    )


def test_the_reserve_is_the_median_less_the_lower_bound_of_fresh_intervals(service, tmp_path):
    sent = recent_output()
    service.publish([*as_history(sent[:-6]), *sent[-6:]])
    options = ("north", "--method", METHOD, "--max-age", 3, "--once")
    done = run(service, tmp_path, EXAMPLES / "reserve.py", *options)
    hours = series(sent)[-1].hours
    assert {hour.status for hour in hours} == {"calibrated"}
    expected = [h.median_mw - i.lower_mw for h in hours for i in h.intervals if i.coverage == 0.9]
    table = pd.read_csv(io.StringIO(done.stdout))
    assert table["reserve_mw"].tolist() == pytest.approx(expected, abs=1e-3)
    assert min(expected) > 0
    assert "Fall back on a fixed reserve: the service is silent" in done.stderr


def test_the_plain_consumer_needs_none_of_our_code(service, tmp_path):
    sent = engine_output(late=True)
    service.publish([*as_history(engine_output("south")), *sent[:12], *sent])
    options = ("--topic", service.config.topic("intervals"), "--count", len(sent))
    script = EXAMPLES / "plain_consumer.py"
    done = run(service, tmp_path, "-X", "importtime", script, service.config.kafka, *options)
    assert [line.split()[0] for line in done.stdout.splitlines()] == [m.id for m in sent]
    assert "aiokafka" in done.stderr
    assert "stream_app" not in done.stderr
