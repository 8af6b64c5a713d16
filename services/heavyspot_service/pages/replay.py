"""Putting the page of a replayed history together."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import partial

from heavyspot_service.alerts.replay import Replayed
from heavyspot_service.pages import words
from heavyspot_service.pages.frame import render_page
from heavyspot_service.pages.replay_plots import MARGIN_PX, Trends, trend_plots
from heavyspot_service.pages.sentences import for_page
from heavyspot_service.pages.spells import (
    PAST_WEIGHTS,
    Spell,
    finding_spells,
    gaps,
    no_alert_words,
    span_words,
    verdict_spells,
)
from heavyspot_service.upkeep.source import Account

_MOST_TICKS = 7
_STEPS_MIN = (1, 5, 15, 60, 180, 360, 720, *(1440 * days for days in (1, 2, 7, 14, 28, 91, 364)))


@dataclass(frozen=True)
class Bar:
    """A spell on the timeline, with its start and width in percent."""

    left: float
    width: float
    tone: str
    text: str


def render_replay(
    replayed: Replayed, trends: Trends, account: Account, *, title: str, zone: tzinfo
) -> str:
    """Return the page, with its scripts inside it."""
    assessments = replayed.assessments
    began, ended = assessments[0].time, assessments[-1].time

    def when(time: datetime) -> str:
        return f"{time.astimezone(zone):%Y-%m-%d %H:%M}"

    def percent(time: datetime) -> float:
        return 100 * ((time - began) / (ended - began)) if ended > began else 0

    def bars(spells: Sequence[Spell]) -> list[Bar]:
        return [
            Bar(
                percent(one.first),
                percent(one.until) - percent(one.first) if ended > began else 100,
                _tone(one),
                f"{_heading(one)}{f' ({one.urgency})' * bool(one.urgency)}, from {when(one.first)}",
            )
            for one in spells
        ]

    spells = verdict_spells(assessments)
    by_finding: dict[str, list[Spell]] = {}
    for spell in finding_spells(assessments):
        by_finding.setdefault(_heading(spell), []).append(spell)
    lanes = {"Verdict": bars(spells)} | {name: bars(own) for name, own in by_finding.items()}
    times = [one.time for one in assessments]
    silences = [
        Bar(percent(times[at]), percent(times[at + 1]) - percent(times[at]), "gap", "No readings")
        for at in gaps(times)
    ]
    lanes = {name: silences + own for name, own in lanes.items()}
    serious = (one for one in replayed.changes if one.alert.severity != "info")
    return render_page(
        "replay.html",
        title=title,
        machine=trends.machine,
        zone=zone,
        when=when,
        said=partial(for_page, when),
        span=span_words,
        heading=words.verdict,
        tone=_tone,
        assessments=assessments,
        first_alert=next(serious, next(iter(replayed.changes), None)),
        no_alert=no_alert_words(assessments[-1]),
        changes=replayed.changes,
        spells=spells,
        lanes=lanes,
        tones={bar.tone for own in lanes.values() for bar in own},
        ticks=[(percent(time), text) for time, text in _ticks(began, ended, zone)],
        margin=MARGIN_PX,
        trend_plots=trend_plots(trends, assessments, zone) if ended > began else [],
        account=account,
        caution=PAST_WEIGHTS * any(one.trim for one in assessments),
    )


def _ticks(began: datetime, ended: datetime, zone: tzinfo) -> list[tuple[datetime, str]]:
    """Return round local times, but none so near an end that its label would stick out."""
    whole = ended - began
    steps = (timedelta(minutes=minutes) for minutes in _STEPS_MIN)
    step = next((one for one in steps if whole / one <= _MOST_TICKS), whole / _MOST_TICKS)
    form = "%H:%M" if step.days < 1 else "%b %d" if step.days < 91 else "%b %Y"
    time, ticks = began.astimezone(zone).replace(hour=0, minute=0, second=0, microsecond=0), []
    while (time := time + step) < ended - whole / 25:
        if time > began + whole / 25:
            ticks.append(
                (time, f"{time:{form if time.hour or time.minute or step.days else '%b %d'}}")
            )
    return ticks


def _heading(spell: Spell) -> str:
    return words.verdict(spell.name) + f" at {spell.where}" * bool(spell.where)


def _tone(spell: Spell) -> str:
    return spell.name if spell.name in ("healthy", "stopped") else spell.urgency or "other"
