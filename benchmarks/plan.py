"""Time the plan of a simulated plant in which every machine has a date and weights.

python -m benchmarks.plan [--machines N]
"""

import argparse
import json
import tempfile
import time
from datetime import timedelta
from pathlib import Path

from heavyspot.plan import Plan
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.jobs.plan_formats import plan_calendar, plan_csv
from heavyspot_service.jobs.planner import make_plan
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database
from tests import rigs

_WINDOW = f"[[maintenance]]\nstart = {(rigs.START + timedelta(days=30)).isoformat()}\n"
_FILE = rigs.FAN.replace("radius_mm = 250", "radius_mm = 250\nholes = 12\nweights_g = [2, 5, 10]")


def timed(task):
    began = time.process_time()
    return task(), time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--machines", type=int, default=1000)
    names = [f"fan-{number}" for number in range(parser.parse_args().machines)]
    with tempfile.TemporaryDirectory() as folder:
        plant = Plant(
            rigs.write_plant(Path(folder, "plant"), **dict.fromkeys(names, _FILE + _WINDOW))
        )
        database = Database(Path(folder))
        plant.register(database)
        ingest, assessor = Ingest(plant, database), Assessor(plant, database)
        for day in range(0, 20, 2):
            x1 = rigs.fan_x1(0.2 + day / 60)
            sent = {name: json.dumps(rigs.bare(x1, hours=24 * day, name=name)) for name in names}
            ingest.store(
                ingest.check(f"heavyspot/v1/{n}/reading", t.encode()) for n, t in sent.items()
            )
        _, assessing_s = timed(assessor.catch_up)
        plan, planning_s = timed(lambda: make_plan(plant, database, assessor, now=rigs.START))
        database.close()
    dated = sum(bool(entry.weights) for entry in plan.entries)
    print(
        f"{dated} simulated machines with weights; assessing them took {assessing_s:.1f} s of CPU"
    )
    for name, write in (
        ("JSON", Plan.model_dump_json),
        ("CSV", plan_csv),
        ("iCalendar", plan_calendar),
    ):
        taken_s = planning_s + timed(lambda write=write: write(plan))[1]
        print(f"the plan as {name}: {taken_s:.2f} s, {taken_s / assessing_s:.1%} of that")


if __name__ == "__main__":
    main()
