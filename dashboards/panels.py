"""The kinds of panel and query that the dashboards are made of."""

from collections.abc import Mapping, Sequence
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, stat, statetimeline, timeseries
from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.runtime import UnknownDataquery
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as models

SOURCE = kinds.DataSourceRef(type_val="influxdb", uid="${source}")
# The regex format escapes the name, which a quoted string's would not.
MACHINE = '"machine" =~ /^${machine:regex}$/'
# Every query has a start: InfluxDB 3 Core reads at most 432 files of 10 minutes, unless told more.
RECENT = "time > now() - 2d"
# Each status and open alert is written once a minute. Older ones would pass for the present.
PRESENT = "time > now() - 5m"
LATEST = "ORDER BY time DESC LIMIT 1"
EVERY = "time($__interval)"

Style = Mapping[str, object]


def _steps(*steps: tuple[float | None, str]) -> dict[str, object]:
    return {"mode": "absolute", "steps": [{"value": at, "color": color} for at, color in steps]}


def colors(**by_text: str) -> Style:
    """Return the style of a column whose words have colours."""
    words = {text.replace("_", "-"): {"color": color} for text, color in by_text.items()}
    return {
        "mappings": [{"type": "value", "options": words}],
        "custom.cellOptions": {"type": "color-text"},
    }


DATE: Style = {"unit": "time:YYYY-MM-DD"}
AGO: Style = {"unit": "dateTimeFromNow"}
WORDS: Style = {"custom.minWidth": 420, "custom.inspect": True}
SHARE: Style = {
    "unit": "percentunit",
    "decimals": 0,
    "thresholds": _steps((None, "green"), (0.8, "orange"), (1, "red")),
    "color": {"mode": "thresholds"},
    "custom.cellOptions": {"type": "color-text"},
}
LIMIT: Style = {
    "color": {"mode": "fixed", "fixedColor": "red"},
    "custom.lineStyle": {"fill": "dash", "dash": [10, 10]},
    "custom.showPoints": "never",
}
_LINK = "/d/heavyspot-machine?var-machine=${__value.raw:percentencode}&${source:queryparam}"
_SHARED: dict[str, Style] = {
    "machine": {"links": [{"title": "Open this machine", "url": _LINK}]},
    "status": colors(online="green", offline="red"),
    "severity": colors(critical="red", warning="orange"),
    "urgency": colors(act="red", plan="orange"),
    "zone": colors(A="green", B="green", C="orange", D="red"),
}


class Query(Builder[Dataquery]):
    """Raw InfluxQL, for which the SDK has no builder. Without an alias, the result is a table."""

    def __init__(self, text: str, alias: str | None = None, *, ref: str = "A") -> None:
        self._target: dict[str, Any] = {
            "refId": ref,
            "datasource": SOURCE,
            "rawQuery": True,
            "query": " ".join(text.split()),
            "resultFormat": "time_series" if alias else "table",
            **({"alias": alias} if alias else {}),
        }

    def build(self) -> Dataquery:
        return UnknownDataquery(self._target)


def board(
    name: str, title: str, since: str, panels: Sequence[Builder[models.Panel]]
) -> dashboard.Dashboard:
    """Return a dashboard that links to the others, with its panels in reading order."""
    others = dashboard.DashboardLink("heavyspot").type(models.DashboardLinkType.DASHBOARDS)
    result = (
        dashboard.Dashboard(title)
        .uid(f"heavyspot-{name}")
        .tags(["heavyspot"])
        .time(f"now-{since}", "now")
        .refresh("1m")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .link(others.tags(["heavyspot"]).include_vars(True))
        .with_variable(dashboard.DatasourceVariable("source").label("InfluxDB").type("influxdb"))
    )
    for number, panel in enumerate(panels, start=1):
        built = panel.build()
        built.id_val, built.datasource = number, SOURCE
        result.with_panel(panel)
    return result


def properties(style: Style) -> list[models.DynamicConfigValue]:
    """Return a style as a field override's properties."""
    return [models.DynamicConfigValue(id_val=key, value=value) for key, value in style.items()]


def figure(title: str, field: str, *, alarming: bool = False, width: int = 4) -> stat.Panel:
    """Return the present value of one of the pipeline's fields. Any of an alarming one is red."""
    steps = [models.Threshold(value=None, color="green" if alarming else "text")]
    steps += [models.Threshold(value=1, color="red")] * alarming
    return (
        stat.Panel()
        .title(title)
        .with_target(Query(f'SELECT last("{field}") FROM "pipeline" WHERE {PRESENT}', title))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps))
        .graph_mode(kinds.BigValueGraphMode.NONE)
        .no_value("no news")
        .span(width)
        .height(4)
    )


def trend(title: str, about: str, *queries: Query, unit: str = "none") -> timeseries.Panel:
    """Return lines over time. A series whose name ends in " limit" is dashed and red."""
    return (
        timeseries.Panel()
        .title(title)
        .description(about)
        .targets(list(queries))
        .unit(unit)
        .axis_soft_min(0)
        .legend(common.VizLegendOptions().show_legend(True))
        .tooltip(common.VizTooltipOptions().mode(kinds.TooltipDisplayMode.MULTI))
        .override_by_regexp("/ limit$/", properties(LIMIT))
        .span(12)
        .height(8)
    )


def timeline(title: str, about: str, query: Query) -> statetimeline.Panel:
    """Return words over time."""
    return (
        statetimeline.Panel()
        .title(title)
        .description(about)
        .with_target(query)
        .color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.PALETTE_CLASSIC))
        .merge_values(True)
        .span(24)
        .height(4)
    )


def table(
    title: str,
    about: str,
    query: str,
    styles: Mapping[str, Style] | None = None,
    *,
    sort: str | None = None,
    timed: bool = False,
    height: int = 8,
) -> tables.Panel:
    """Return a table. `sort` names a column; with a minus in front, the largest comes first."""
    panel = tables.Panel().title(title).description(about).with_target(Query(query))
    panel.color_scheme(
        dashboard.FieldColor().mode(models.FieldColorModeId.FIXED).fixed_color("text")
    )
    shared = {name: style for name, style in _SHARED.items() if f'"{name}"' in query}
    for name, style in {**shared, **(styles or {})}.items():
        panel.override_by_name(name, properties(style))
    panel.override_by_field_type("string", properties({"custom.filterable": True}))
    if sort:
        order = common.TableSortByFieldState().display_name(sort.lstrip("-"))
        panel.sort_by([order.desc(sort.startswith("-"))])
    if not timed:
        hidden = {"excludeByName": {"Time": True}}
        panel.with_transformation(models.DataTransformerConfig(id_val="organize", options=hidden))
    return panel.span(24).height(height)
