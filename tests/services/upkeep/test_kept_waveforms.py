"""Waveforms in both kinds of store: kept, thinned, served and backed up."""

from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

from heavyspot.events import BaselineReset
from heavyspot.waveform import Capture, Sensor, Waveform, pack
from heavyspot_service.api import waveforms
from heavyspot_service.store.events import add_event
from heavyspot_service.store.waveforms import add_waveform, kept_waveforms
from tests import stores
from tests.rigs import START

SAMPLES = np.random.default_rng(1).normal(size=(1, 200))


def served(site, path):
    app = FastAPI()
    app.state.service = SimpleNamespace(plant=site.plant, database=site.database)
    app.include_router(waveforms.router)
    return TestClient(app).get(f"/machines/fan/waveforms{path}").raise_for_status().json()


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_the_budget_thins_with_age_spares_the_evidence_and_is_backed_up(
    tmp_path, cli, new_url, kind
):
    onset, reset = START + timedelta(hours=70.5), START + timedelta(hours=150.5)
    with stores.site(tmp_path, new_url(kind)) as site:
        with site.database.write() as connection:
            add_event(connection, "fan", BaselineReset(time=reset))
            for hour in (*range(400), 399):  # the last one is delivered twice
                at, sensors = START + timedelta(hours=hour), {"de-h": Sensor(unit="g")}
                capture = Capture(machine="fan", time=at, sample_rate_hz=1e3, channels=sensors)
                one = Waveform(capture, SAMPLES * (1 + hour))
                standing = [int(1e6 * onset.timestamp())] if 73 < hour < 80 else []
                add_waveform(connection, one, pack(one), budget_bytes=30_000, onsets_us=standing)
            kept = kept_waveforms(connection, "fan")
        listed = served(site, "")
        assert cli("backup", tmp_path / "b.zip", *site.flags).code == 0
    hours = {(one.time - START) // timedelta(hours=1): one.kept_for for one in kept}
    assert len(hours) == len(kept) == len(listed)
    assert 29_000 < sum(one.size_bytes for one in kept) <= 30_000
    pinned = {hour: why for hour, why in hours.items() if why}
    assert pinned == {0: "baseline", 70: "finding", 71: "finding", 150: "finding", 151: "baseline"}
    assert set(range(392, 400)) <= hours.keys()
    assert 0 < sum(100 <= hour < 250 for hour in hours) < sum(hour >= 380 for hour in hours)
    assert max(np.diff(sorted(hours))) < 100

    back, url = tmp_path / "back", new_url(kind)
    flags = ["--plant", back / "plant", "--data", back / "data", *["--database", url] * bool(url)]
    assert cli("restore", tmp_path / "b.zip", *flags).code == 0
    with stores.site(back, url) as site:
        assert served(site, "") == listed
        for path, size in (("/latest", 400), ("/2026-03-03T22:00:00Z", 71)):
            samples = served(site, path)["channels"]["de-h"]["samples"]
            assert samples == pytest.approx(size * SAMPLES[0], abs=size * 1e-4)
