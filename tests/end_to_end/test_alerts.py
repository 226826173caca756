"""Limits and alerts, against a server on loopback."""

import json
import os
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            refuse, http.refusals = http.refusals > 0, http.refusals - 1
            if not refuse:
                http.messages.append(message)
            self.send_response(500 if refuse else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    http = HTTPServer(("127.0.0.1", 0), Handler)
    http.messages, http.refusals = [], 0
    threading.Thread(target=http.serve_forever, daemon=True).start()
    yield http
    http.shutdown()
    http.server_close()


def test_a_failure_reaches_each_channel_once_and_the_secret_reaches_no_file(facility, server):
    server.refusals = 1
    heard = facility.home / "heard"
    command = [sys.executable, "-c", f"import sys; open({str(heard)!r}, 'a').write(sys.stdin.read())"]
    url = f"json://user:hunter2@127.0.0.1:{server.server_port}/hook"
    facility.configure(top=f"[alerts]\nurls = [{json.dumps(url)}]\ncommand = {json.dumps(command)}")
    facility.environment = facility.environment | {"no_proxy": "127.0.0.1", "NO_PROXY": "127.0.0.1"}
    facility.drop("a $(touch x).txt", "bad")
    facility.drop("b.txt")
    facility.start()
    facility.until(lambda: server.messages)
    facility.stop()
    facility.once()
    assert [message["title"] for message in server.messages] == ["mzwatch: lc failed"]
    assert heard.read_text().count("probe of a $(touch x).txt failed") == 1
    assert "alerts.urls[1] did not take an alert" in facility.log()
    files = [path for path in facility.home.rglob("*") if path.is_file() and path != facility.config]
    assert not [path for path in files if b"hunter2" in path.read_bytes()]


def test_low_disk_alerts_once(facility):
    facility.configure(min_free_gb=1e6)
    facility.start()
    facility.until(facility.alerts)
    facility.stop()
    facility.once()
    assert facility.alerts() == ["disk", "disk"]  # the state folder and the output


def test_limits_give_each_run_a_verdict(facility):
    limits = "[instruments.lc.analyses.limits]\nvalue = { baseline_runs = 4, min = 1 }"
    facility.configure(more=limits, workers=2)
    for at, value in enumerate([9, 11, 9, 11, 10, 12.6, 9.5, 14, 0]):
        os.utime(facility.drop(f"{at}.txt", f"value {value}"), (1e9 + at,) * 2)
    assert [job.verdict for job in facility.once()] == [*["pass"] * 5, "warn", "pass", "fail", "fail"]
    assert "7.txt is out of limits: value = 14 (1-3s" in facility.command("status", "--check", status=1).stdout
