"""Limits and alerts, against a server on loopback."""

import json
import os
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from mzwatch_daemon.ledger import views


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            refuse, http.refusals = http.refusals > 0, http.refusals - 1
            refuse |= len(message["title"] + message["message"]) > 2000 or "unspeakable" in message["message"]
            if not refuse:
                http.messages.append(message)
                time.sleep(http.delay)
            self.send_response(500 if refuse else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    http.messages, http.refusals, http.delay = [], 0, 0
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


def start_with_webhook(facility, server):
    facility.configure(top=f'[alerts]\nurls = ["json://127.0.0.1:{server.server_port}/hook"]')
    facility.environment = facility.environment | {"no_proxy": "127.0.0.1", "NO_PROXY": "127.0.0.1"}
    facility.start()


def raise_alerts(facility, kind, *messages):
    def together(ledger):
        with ledger.transaction():
            for message in messages:
                ledger.raise_alert(message, "lc", kind, message)

    facility.read(together)


def test_many_alerts_fit_discords_limit_and_a_refused_one_blocks_no_other(facility, server):
    def heard(text):
        return "".join(message["message"] for message in server.messages).count(text)

    start_with_webhook(facility, server)
    raise_alerts(facility, "failed", *(f"run {number:02} failed: {'why ' * 60}" for number in range(12)), "x" * 5000)
    facility.until(lambda: heard("xxx..."))
    raise_alerts(facility, "failed", "unspeakable")
    facility.until(lambda: "did not take an alert" in facility.log())
    raise_alerts(facility, "disk", "the disk is full")
    facility.until(lambda: heard("the disk is full"))
    assert [heard(f"run {number:02} failed") for number in range(12)] == [1] * 12


def test_a_slow_webhook_gets_an_alert_once(facility, server):
    server.delay = 4.5
    start_with_webhook(facility, server)
    raise_alerts(facility, "disk", "the disk is full")
    facility.until(lambda: not facility.read(lambda ledger: views.alerts(ledger, "WHERE pending")), 60)
    assert (len(server.messages), "did not take" in facility.log()) == (1, False)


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
