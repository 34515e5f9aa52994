import re
import signal
import subprocess
import sys

import pandas as pd
import psutil
import pytest

from stream_app.backtest import FleetSettings, backtest
from stream_app.demo.simulate import Dropout, simulate_fleet
from tests.servers.deployment import answers

pytestmark = pytest.mark.servers
DEMO = [sys.executable, "-m", "stream_app", "demo", "--port", "0"]


def test_a_folder_streamed_through_the_demo_equals_its_backtest(tmp_path):
    dropout = Dropout("site-02", 5, 6)
    tables = simulate_fleet(sites=4, days=9, every_hours=12, wind_share=1, incidents=[dropout])
    folder = tables.write(tmp_path / "fleet")
    arguments = ["--fleet", folder, "--days", "8", "--exit", "--out", tmp_path / "out"]
    arguments += ["--spans", "--paths", "3", "--day-timezone", "Asia/Tokyo"]
    subprocess.run([*DEMO, *arguments], check=True, timeout=200)
    result = backtest(
        folder, settings=FleetSettings(spans=True, paths=3, day_timezone="Asia/Tokyo")
    )
    for name, keys in {
        "intervals": ["coverage"],
        "spans": ["end", "coverage"],
        "paths": ["path"],
    }.items():
        order, expected = ["method", "node", "issued_at", "start", *keys], getattr(result, name)
        pd.testing.assert_frame_equal(
            pd.read_parquet(tmp_path / f"out/{name}.parquet").sort_values(order, ignore_index=True),
            expected[expected["issued_at"].dt.day <= 8].sort_values(order, ignore_index=True),
            check_exact=True,
        )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_demo_serves_its_dashboard_and_leaves_no_process_behind(number):
    # A shell's background job ignores SIGINT, and would pass that on. A handler is not passed on.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    demo = subprocess.Popen([*DEMO, "--days", "14"], stdout=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, earlier)
    with demo:
        try:
            url = re.search(r"http://\S+", demo.stdout.readline())[0]
            wanted = " calibrated " if number == signal.SIGINT else " warming_up "
            assert any(wanted in line for line in demo.stdout)
            assert answers(url)
            children = psutil.Process(demo.pid).children(recursive=True)
            demo.send_signal(number)
            assert demo.wait(60) == (0 if number == signal.SIGINT else -number)
        finally:
            demo.kill()
    assert len(children) >= 3
    _, alive = psutil.wait_procs(children, timeout=5)
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
