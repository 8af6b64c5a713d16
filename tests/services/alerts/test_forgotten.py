"""The reminder of a job that was left open."""

from heavyspot_service.jobs.actions import Jobs
from tests import rigs


def test_an_idle_job_raises_one_reminder_until_it_is_closed(open_site):
    site = open_site({"fan": rigs.FAN}, idle_job_s=100)
    site.wait(30, live=["fan"])
    jobs = Jobs(site.plant, site.database)
    job = jobs.start(site.plant.machines["fan"], trial=True)
    site.wait(80, live=["fan"])
    jobs.fit(job.id)  # which starts the wait anew
    site.wait(80, live=["fan"])
    assert site.listed(kind="job") == []
    site.wait(40, live=["fan"])
    (alert,) = site.listed(kind="job")
    assert "trial weights on the rotor" in alert["evidence"][1]
    assert site.posted() == [("fan", "job", "raised")]
    jobs.abandon(job.id, left_on=False)
    site.wait(5, live=["fan"])
    assert site.actions("job") == ["raised", "cleared"]
