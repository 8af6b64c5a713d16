"""Every machine at a glance."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from dashboards.panels import (
    AGO,
    DATE,
    EVERY,
    LATEST,
    PRESENT,
    SHARE,
    WORDS,
    Query,
    board,
    figure,
    table,
    trend,
)


def build() -> Dashboard:
    panels = (
        figure("Online", "online", width=4),
        figure("Offline", "offline", alarming=True, width=4),
        figure("Not judged healthy", "faulty", alarming=True, width=5),
        figure("To act on now", "urgent", alarming=True, width=5),
        figure("Over the unbalance limit", "over_limit", alarming=True, width=6),
        table(
            "Machines",
            "The present state. It is empty if the service has not reported for five minutes.",
            f"""SELECT "title", "area", "status", "verdict", "urgency",
            "utilisation" AS "unbalance", "zone",
            "limit_ms" AS "limit on", "received_ms" AS "heard", "summary"
            FROM "status" WHERE {PRESENT} GROUP BY "machine" {LATEST}""",
            {"unbalance": SHARE, "limit on": DATE, "heard": AGO, "summary": WORDS},
            sort="-unbalance",
            height=11,
        ),
        table(
            "Open alerts",
            "Raised, acknowledged or shelved, however long ago. Empty while the service is down.",
            f"""SELECT "severity", "state", "title", "action" FROM (
            SELECT last("severity") AS "severity", last("state") AS "state",
            last("title") AS "title", last("action") AS "action"
            FROM "alert_state" WHERE {PRESENT} GROUP BY "machine", "alert")
            WHERE "state" != 'cleared' GROUP BY "machine", "alert" """,
            {"title": WORDS, "action": WORDS},
            sort="severity",
        ),
        trend(
            "Unbalance over half the limit",
            "The worse bearing plane of each machine, as a share of its limit.",
            Query(
                f"""SELECT max("utilisation") FROM "unbalance" WHERE $timeFilter
                AND "utilisation" > 0.5 GROUP BY {EVERY}, "machine" fill(none)""",
                "$tag_machine",
            ),
            unit="percentunit",
        ).span(24),
    )
    return board("fleet", "Fleet", "30d", panels)
