"""Each recipient gets each alert once, whatever the others do and however small the target."""

import json
import re
from urllib.parse import parse_qs

import pytest
import requests
from hypothesis import given
from hypothesis import strategies as st

from heavyspot_service.alerts import sending
from heavyspot_service.alerts.messages import Message, split
from tests import rigs
from tests.services.alerts.bench import series
from tests.services.alerts.receivers import mail_server, webhook
from tests.services.alerts.test_delivery import deliver, raise_alerts

CREW, GONE, BOSS = (f"{name}@plant.example" for name in ("crew", "gone", "boss"))
FANS = {
    name: rigs.FAN.replace("Fan 7", f"Fan {name} of the kiln's cooler") for name in "abcdefghijkl"
}
TWO = {name: FANS[name] for name in "ab"}


def keep_trying(site, turns=8):
    for _ in range(turns):
        deliver(site)
        site.clock.us += 300_000_000


def failing(site):
    return [one["evidence"] for one in site.listed(kind="service")]


@pytest.mark.parametrize("others", [f",{GONE},{BOSS}", f",{BOSS}&cc={GONE}", f"&bcc={GONE},{BOSS}"])
def test_a_refused_address_is_given_up_and_shown(open_site, others):
    with mail_server() as box:
        box.refusing[GONE] = "550 5.1.1 no such user"
        site = open_site(TWO, targets={"all": {"url": box.url + others}})
        raise_alerts(site, "a")
        keep_trying(site)
        site.alerts.announce()
        assert sorted(box.asked) == [BOSS, CREW, GONE]
        assert site.posted() == []
        assert failing(site) == [
            [f"the mail server refused {GONE} with status 550, so that message was given up"]
        ]
        box.refusing.clear()
        raise_alerts(site, "b")
        deliver(site)
    assert [len(box.subjects(one)) for one in (CREW, BOSS, GONE)] == [2, 2, 1]
    assert failing(site) == []


def test_a_deferred_address_waits_alone_and_through_a_restart(open_site):
    with mail_server() as box:
        box.refusing[BOSS] = "451 4.7.1 try again later"
        site = open_site(TWO, targets={"all": {"url": f"{box.url},{BOSS}"}})
        raise_alerts(site, "a")
        keep_trying(site)
        deliver(site)
        assert "status 451" in failing(site)[0][0]
        raise_alerts(site, "b")
        deliver(site)
        assert len(box.subjects(CREW)) == 2
        box.refusing.clear()
        site.restart()
        site.clock.us += 300_000_000
        keep_trying(site)
    assert len(box.subjects(CREW)) == 2
    assert box.subjects(BOSS) == ["Alerts on 2 machines: 2 warning"]
    assert (site.posted(), failing(site)) == ([], [])


def test_old_news_never_follows_newer(open_site):
    with mail_server() as box:
        box.refusing[BOSS] = "451 4.7.1 try again later"
        site = open_site(targets={"all": {"url": f"{box.url},{BOSS}"}})
        raise_alerts(site, "fan")
        deliver(site)
        box.refusing.clear()
        site.take(*series([3] * 4, every_s=60, after_h=site.clock.hours + 0.01))
        site.alerts.announce()
        keep_trying(site)
    assert [subject.partition(":")[0] for subject in box.subjects(BOSS)] == ["Critical"]


def test_news_that_was_put_off_never_follows_what_a_restart_let_through(open_site):
    with webhook() as hook:
        site = open_site(FANS, targets={"all": {"url": hook.url}})
        for name in "abcdef":  # one more than may go at once
            raise_alerts(site, name)
            deliver(site)
        site.restart()
        site.take(*series([3] * 4, every_s=60, after_h=site.clock.hours + 0.01, name="f"))
        site.alerts.announce()
        keep_trying(site)
    assert [one["title"].partition(":")[0] for one in hook.got[5:]] == ["Critical"]


@pytest.mark.parametrize(("status", "tries"), [(404, 1), (400, 1), (401, 6), (429, 6), (503, 6)])
def test_only_what_can_pass_is_tried_again_and_not_for_ever(open_site, monkeypatch, status, tries):
    monkeypatch.setattr(sending, "_MOST_ATTEMPTS", 6)
    with webhook() as hook:
        hook.status = status
        site = open_site(targets={"all": {"url": hook.url}})
        raise_alerts(site, "fan")
        keep_trying(site)
    assert (len(hook.refused), site.posted()) == (tries, [])
    assert f"HTTP status {status}" in failing(site)[0][0]
    assert "hunter" not in json.dumps(site.listed(state="all"))


@pytest.mark.parametrize(
    ("url", "field", "limit"),
    [
        (f"discord://{'1' * 18}/{'a' * 64}", "content", 2000),
        (f"pover://{'u' * 30}@{'a' * 30}", "message", 1024),
    ],
)
def test_a_digest_is_split_to_the_targets_limit_and_resumed(
    open_site, monkeypatch, url, field, limit
):
    taken, statuses = [], iter([200, 503])

    def take(_session, request, **_):
        is_json = "json" in request.headers.get("Content-Type", "")
        text = json.loads(request.body)[field] if is_json else parse_qs(request.body)[field][0]
        answer = requests.Response()
        answer.status_code = 400 if len(text) > limit else next(statuses, 200)
        answer._content = b"{}"
        if answer.ok:
            taken.append(text)
        return answer

    monkeypatch.setattr(requests.Session, "send", take)
    site = open_site(FANS, targets={"all": {"url": url}})
    raise_alerts(site, *FANS)
    keep_trying(site)
    assert len(taken) > 1
    assert sorted(
        re.findall(r"Warning: Fan (\w) of the kiln's cooler: unbalance", " ".join(taken))
    ) == list(FANS)
    assert (site.posted(), failing(site)) == ([], [])


@given(
    st.lists(st.text("ab µ", min_size=1, max_size=400), min_size=1, max_size=6),
    st.text("ab µ", max_size=300),
    st.integers(140, 2000),
)
def test_parts_fit_and_lose_nothing(paragraphs, title, limit):
    def size(text):
        return len(text.encode())

    body = "\n\n".join(paragraphs)
    parts = split(Message(title, body, "info"), limit=limit, title_limit=250, size=size)
    assert all(size(f"{p.title}\r\n{p.body}") <= limit and len(p.title) <= 250 for p in parts)
    assert "".join("".join(p.body for p in parts).split()) == "".join(body.split())


@pytest.mark.parametrize(("option", "waits_s"), [("", 30), ("?rto=9", 9)])
def test_a_slow_target_is_waited_for_and_not_sent_the_message_again(
    open_site, monkeypatch, option, waits_s
):
    send, waits = requests.Session.send, []

    def answers_after_6_s(session, request, *, timeout, **more):
        answer = send(session, request, timeout=60, **more)
        waits.append(timeout[1])
        if timeout[1] < 6:
            raise requests.ReadTimeout
        return answer

    monkeypatch.setattr(requests.Session, "send", answers_after_6_s)
    with webhook() as hook:
        site = open_site(TWO, targets={"all": {"url": hook.url + option}})
        raise_alerts(site, "a")
        keep_trying(site)
    assert (len(hook.got), waits) == (1, [waits_s])
