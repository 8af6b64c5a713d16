"""One machine: its unbalance against the limit, its polar trend, and the signs of other faults."""

from grafana_foundation_sdk.builders import common, dashboard, xychart
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models import xychart as xy

from dashboards.panels import (
    DATE,
    EVERY,
    LATEST,
    LIMIT,
    MACHINE,
    PRESENT,
    RECENT,
    SHARE,
    SOURCE,
    WORDS,
    Query,
    board,
    properties,
    table,
    timeline,
    trend,
)

_OWN = f"WHERE {MACHINE} AND $timeFilter"
_IN_UNIT = "$tag_channel ($tag_unit)"
_RATES = {"bpfo": "BPFO", "bpfi": "BPFI", "bsf2": "2×BSF", "ftf": "FTF"}


def _series(choice: str, measurement: str, by: str, alias: str, ref: str = "A") -> Query:
    group = ", ".join(filter(None, (EVERY, by)))
    text = f'SELECT {choice} FROM "{measurement}" {_OWN} GROUP BY {group} fill(none)'
    return Query(text, alias, ref=ref)


def _channels(choice: str, alias: str = "$tag_channel", ref: str = "A") -> Query:
    return _series(choice, "vibration", '"channel", "unit"', alias, ref)


def _polar_track() -> xychart.Panel:
    track = f"""SELECT mean("x") AS "x", mean("y") AS "y" FROM "unbalance" {_OWN}
        GROUP BY {EVERY}, "plane" fill(none)"""
    circle = f'SELECT "x", "y" AS "limit" FROM "circle" WHERE {RECENT} ORDER BY time DESC LIMIT 37'
    by_plane = models.DataTransformerConfig(
        id_val="partitionByValues",
        filter_val=models.MatcherConfig(id_val="byRefId", options="A"),
        options={"fields": ["plane"], "keepFields": False},
    )
    first_number = xychart.XychartXYSeriesConfigX().matcher(
        xychart.MatcherConfig().id("byType").options("number")
    )
    panel = (
        xychart.Panel()
        .title("Polar trend")
        .description(
            "Each bearing plane's unbalance, in limits: outside the circle is too much. "
            "The tach mark is to the right, and angles count anticlockwise, against rotation."
        )
        .targets([Query(track), Query(circle, ref="B")])
        .with_transformation(by_plane)
        .mapping(xy.SeriesMapping.AUTO)
        .series([xychart.XYSeriesConfig().x(first_number)])
        .show(xy.XYShowMode.POINTS_AND_LINES)
        .axis_centered_zero(True)
        .legend(common.VizLegendOptions().show_legend(True))
        # The data source names each plane's series after its column, which would be "y" for both.
        .override_by_name("y", properties({"displayName": "${__field.labels.plane}"}))
        .override_by_name("limit", properties({"color": LIMIT["color"], "custom.show": "lines"}))
        .max_data_points(300)
        .span(8)
        .height(13)
    )
    # Without a version, Grafana takes the options for those of its older XY chart.
    panel.build().plugin_version = "11.4.0"
    return panel


def build() -> dashboard.Dashboard:
    panels = (
        table(
            "Now",
            "The dates are a 90 % interval. Without a latest one, the limit may never be reached.",
            f"""SELECT "title", "status", "verdict", "urgency", "utilisation" AS "unbalance",
            "zone", "earliest_ms" AS "earliest", "limit_ms" AS "limit on", "latest_ms" AS "latest",
            "summary" FROM "status" WHERE {MACHINE} AND {PRESENT} {LATEST}""",
            {"unbalance": SHARE, "summary": WORDS}
            | dict.fromkeys(("earliest", "limit on", "latest"), DATE),
            height=4,
        ),
        trend(
            "Unbalance against its limit",
            "In each bearing plane. It needs a tach and influence coefficients.",
            _series('mean("gmm")', "unbalance", '"plane"', "$tag_plane"),
            _series('last("limit_gmm")', "unbalance", '"plane"', "$tag_plane limit", "B"),
            unit="suffix: g·mm",
        )
        .span(16)
        .height(13),
        _polar_track(),
        timeline(
            "Verdict",
            "From when the service watched live. A replayed history is judged only at its end.",
            _series('last("verdict")', "assessment", "", "verdict"),
        ),
        timeline(
            "Urgency",
            "Watch: not growing. Plan: repair at a coming stop. Act: don't wait for one.",
            _series('last("urgency")', "assessment", "", "urgency"),
        ),
        trend(
            "Overall level against zone B/C",
            "Above the limit a machine is unfit for long running.",
            _channels('mean("overall")', _IN_UNIT),
            _series('min("limit")', "vibration", '"unit"', "$tag_unit limit", "B"),
        ),
        trend("Speed", "", _series('mean("rpm")', "reading", "", "speed"), unit="rotrpm"),
        trend("1X", "As measured, runout included.", _channels('mean("x1")', _IN_UNIT)),
        trend(
            "1X phase",
            "The lag behind the tach. It shows the last value, since angles can't be averaged.",
            _channels('last("x1_phase")'),
            unit="degree",
        )
        .max(360)
        .line_width(0),
        trend("2X", "It rises with misalignment.", _channels('mean("x2")', _IN_UNIT)),
        trend("3X", "It rises with looseness and rub.", _channels('mean("x3")', _IN_UNIT)),
        trend(
            "Harmonics from 4X up",
            "They rise with looseness.",
            _channels('mean("harmonics")', _IN_UNIT),
        ),
        trend(
            "Vibration below 1X",
            "It rises with whirl and rub.",
            _channels('mean("subsynchronous")', _IN_UNIT),
        ),
        trend(
            "Broadband acceleration",
            "It goes on rising as bearing damage spreads.",
            _channels('mean("broadband_g")'),
            unit="suffix: g rms",
        ),
        trend(
            "Bearing rates",
            "The depth of the envelope's line at each rate. It needs the bearing's orders.",
            *(
                _channels(f'mean("{field}")', f"$tag_channel {name}", ref)
                for ref, (field, name) in zip("ABCD", _RATES.items(), strict=True)
            ),
        ),
        trend(
            "Envelope",
            "The strongest line in the high-frequency envelope. It rises with bearing damage.",
            _channels('mean("envelope")'),
        ),
        trend("Kurtosis", "3 for noise, and more with impacts.", _channels('mean("kurtosis")')),
        table(
            "Findings",
            "Each fault's latest evidence in this period. Confidence is a rank, no probability.",
            f"""SELECT "place", "urgency", "since_ms" AS "since", "confidence", "evidence",
            "trend", "action" FROM "finding" {_OWN} GROUP BY "fault" {LATEST}""",
            {"since": DATE, "evidence": WORDS, "trend": WORDS, "action": WORDS},
            sort="-Time",
            timed=True,
            height=6,
        ),
        table(
            "Alerts",
            "What happened to this machine's alerts.",
            f"""SELECT "change", "severity", "title", "evidence", "note" FROM "alert" {_OWN}
            ORDER BY time DESC LIMIT 200""",
            {"title": WORDS, "evidence": WORDS},
            timed=True,
        ),
    )
    choice = (
        dashboard.QueryVariable("machine")
        .label("Machine")
        .datasource(SOURCE)
        # A machine has a status even while it is silent, and so stays in the list.
        .query(f'SHOW TAG VALUES FROM "status" WITH KEY = "machine" WHERE {RECENT}')
        .refresh(models.VariableRefresh.ON_DASHBOARD_LOAD)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
    )
    return board("machine", "Machine", "30d", panels).with_variable(choice)
