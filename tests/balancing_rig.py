"""A two-plane fan whose true unbalance and coefficients are known, and a service to balance it."""

import json
from types import SimpleNamespace

import numpy as np
from fastapi import FastAPI
from fastapi.testclient import TestClient

from heavyspot.errors import HeavyspotError
from heavyspot_service.api import errors, jobs, machines, plan
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.jobs.actions import Jobs
from heavyspot_service.jobs.worker import RunTaker
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database
from tests import rigs
from tests.rigs import at, bare

TWO_PLANES = """
name = "Fan 7"
rpm = 1480
[rotor]
mass_kg = 120
grade = "G6.3"
centre_mm = 450
[bearings.de]
position_mm = 0
[bearings.nde]
position_mm = 900
[planes.left]
position_mm = 200
radius_mm = 250
holes = 12
weights_g = [1, 2, 5, 10, 20]
[planes.right]
position_mm = 700
radius_mm = 250
holes = 12
weights_g = [1, 2, 5, 10, 20]
[channels.de-h]
unit = "g"
bearing = "de"
direction = "horizontal"
[channels.nde-h]
unit = "g"
bearing = "nde"
direction = "horizontal"
"""
PLANES, CHANNELS = ("left", "right"), ("de-h", "nde-h")
INFLUENCE = np.array([[at(8e-4, 37), at(3e-4, 60)], [at(2.5e-4, 20), at(7e-4, 45)]])
LEVER = np.array([[7, 2], [2, 7]]) / 9
BEARING_LIMIT_GMM = rigs.FAN_LIMIT_GMM / 2
TWICE_THE_LIMIT = np.array([at(6000, 211), at(2500, 140)])


def influence_entries(matrix=INFLUENCE, rpm=1480):
    return "".join(
        f'[[influence]]\nrpm = {rpm}\nchannel = "{channel}"\nplane = "{plane}"\n'
        f"amp = {abs(value)}\nphase = {np.degrees(np.angle(value))}\n"
        for channel, row in zip(CHANNELS, matrix, strict=True)
        for plane, value in zip(PLANES, row, strict=True)
    )


KNOWN = TWO_PLANES + influence_entries()


def gmm_of(weights):
    """Return the unbalance of weights as the API lists them."""
    total = dict.fromkeys(PLANES, 0j)
    for w in weights:
        mass_g = -w["mass_g"] if w.get("remove") else w["mass_g"]
        total[w["plane"]] += at(mass_g * (w.get("radius_mm") or 250), w["angle"])
    return np.array(list(total.values()))


class Fan:
    """It sends bare readings, one a second, with 1 % of noise."""

    def __init__(self, send, *, name="fan", unbalance=TWICE_THE_LIMIT, seed=0):
        self.send, self.name, self.unbalance, self.added = send, name, unbalance, 0
        self.influence, self.noise, self.every_s, self.seconds = INFLUENCE, 0.01, 1, 0
        self.sent, self._random = [], np.random.default_rng(seed)

    @property
    def utilisation(self):
        return np.abs(LEVER @ (self.unbalance + self.added)).max() / BEARING_LIMIT_GMM

    def run(self, count=6, *, rpm=1480.0, times=1):
        payloads = []
        for factor in np.broadcast_to(times, count):
            self.seconds += self.every_s
            noise = self.noise * self._random.standard_normal(4).view(complex) / 2**0.5
            x1 = self.influence @ (self.unbalance + self.added) * (factor + noise) * (rpm > 0)
            vectors = dict(zip(CHANNELS, x1, strict=True))
            payloads.append(bare(vectors, hours=self.seconds / 3600, rpm=rpm, name=self.name))
        self.sent += payloads
        self.send(*payloads)

    def stop_and_fit(self, weights):
        self.run(2, rpm=0)
        self.added = gmm_of(weights)


class Workshop:
    """The service's store, jobs and routes, with no broker and no thread."""

    def __init__(self, folder, url=None, **files):
        self.folder = folder
        plant = Plant(rigs.write_plant(folder / "plant", **(files or {"fan": TWO_PLANES})))
        self.database = Database(folder, url)
        plant.register(self.database)
        self.ingest = Ingest(plant, self.database)
        self.service = service = SimpleNamespace(
            plant=plant,
            database=self.database,
            assessor=Assessor(plant, self.database),
            url="http://127.0.0.1:8470",
            simulated=False,
        )
        service.jobs = Jobs(plant, self.database)
        self.asked = []
        self.runs = RunTaker(plant, self.database, self.asked.append)
        routes = FastAPI()
        routes.state.service = service
        routes.add_exception_handler(HeavyspotError, errors.bad_request)
        for module in (machines, jobs, plan):
            routes.include_router(module.router, prefix="/api/v1")
        self.http = TestClient(routes, base_url="http://127.0.0.1/api/v1")

    def send(self, *payloads):
        self.ingest.store(
            self.ingest.check(f"heavyspot/v1/{one['machine']}/reading", json.dumps(one).encode())
            for one in payloads
        )
        self.runs.catch_up()

    def call(self, method, path, body=None, *, status=None):
        response = self.http.request(method, path, json=body)
        assert response.status_code in ((status,) if status else (200, 201)), response.text
        return response.json()["detail"] if status else response.json()

    def get(self, path):
        return self.call("GET", path)

    def post(self, path, status=None, **body):
        return self.call("POST", path, body, status=status)

    def assessment(self, name="fan"):
        return self.get(f"machines/{name}")["assessment"]

    def follow(self, fan, job):
        """Do one step as advised, and return the job after its run."""
        fan.stop_and_fit(job["advice"]["weights"])
        self.post(f"jobs/{job['id']}/fit")
        fan.run()
        return self.get(f"jobs/{job['id']}")

    def balance(self, fan, **options):
        """Follow a whole job, and return it with the steps that it took."""
        fan.run()
        job, steps = self.post(f"machines/{fan.name}/jobs", **options), []
        while job["advice"] and job["step"] != "decide":
            steps.append(job["step"])
            job = self.follow(fan, job)
        return job, steps
