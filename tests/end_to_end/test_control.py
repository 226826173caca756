"""Acting on a running daemon from the command line."""

SECOND = """[instruments.other]
watch = "in2"
output = "out2"
patterns = ["*.txt"]
settle_seconds = 0.1
[[instruments.other.analyses]]
kind = "probe"
"""


def test_cancel_stops_a_running_job_and_retry_runs_it_again(facility):
    facility.drop("a.txt", f"gate {facility.gate}")
    facility.start()
    job, workers = facility.held(), facility.children()
    facility.command("cancel", job.id)
    assert facility.all_dead(workers)
    assert facility.states() == ["cancelled"]
    facility.gate.touch()
    facility.command("retry", job.id)
    facility.reach("done")
    assert "job 1 is done" in facility.command("cancel", job.id, status=1).stderr


def test_a_paused_instrument_queues_and_then_follows_priority(facility):
    facility.start()
    facility.command("pause", "lc")
    for name in "abc":
        facility.drop(f"{name}.txt")
    last = facility.reach("queued", "queued", "queued")[2]
    facility.command("priority", last.id, 5)
    assert facility.states() == ["queued"] * 3
    facility.command("resume", "lc")
    assert min(facility.reach("done", "done", "done"), key=lambda job: job.started).id == last.id


def test_one_instruments_backlog_does_not_starve_another(facility):
    facility.configure(more=SECOND)
    facility.drop("0.txt", f"gate {facility.gate}")
    for number in range(1, 20):
        facility.drop(f"{number}.txt")
    (facility.home / "in2").mkdir()
    facility.start()
    facility.held()
    (facility.home / "in2" / "late.txt").write_text("value 1")
    facility.until(lambda: facility.states().count("queued") == 20)
    facility.gate.touch()
    order = [job.instrument for job in sorted(facility.reach(*["done"] * 21), key=lambda job: job.started)]
    assert order.index("other") == 1


def test_reprocessing_takes_only_what_the_present_settings_have_not_made(facility):
    table = facility.home / "table.csv"
    table.write_text("1")
    facility.configure(analysis='kind = "probe"\ntable = "table.csv"')
    facility.drop("a.txt")
    facility.once()
    assert "Jobs queued: 0" in facility.command("reprocess", "--instrument", "lc").stderr
    table.write_text("2")
    assert len(facility.once()) == 1
    assert "Jobs queued: 1" in facility.command("reprocess", "--instrument", "lc").stderr
    facility.once()
    facility.command("reprocess", 1)
    assert [job.result_dir.rpartition("/")[2] for job in facility.once()] == ["probe", "probe.2", "probe.3"]


def test_retry_takes_a_waiting_run_as_it_is_and_so_names_the_fault(facility):
    facility.configure(patterns=["*.mzML"], analysis='kind = "qc"')
    facility.drop("cut.mzML", "<mzML><run>" + " " * 400)
    facility.start()
    facility.until(lambda: facility.jobs() and "closing" in facility.jobs()[0].note)
    facility.command("retry", 1)
    assert "cut short" in facility.reach("failed")[0].error


def test_a_run_by_hand_takes_the_profiles_settings(facility):
    facility.configure(analysis='kind = "probe"\nscale = 4')
    run = facility.drop("a.txt", "value 2")
    done = facility.command("run", "probe", run, "--out", facility.home / "hand", "--instrument", "lc")
    assert done.stdout.split()[:2] == ["value", "8"]
