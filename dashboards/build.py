"""Every dashboard, as the JSON that Grafana loads."""

from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import Dashboard

from dashboards import fleet, machine, pipeline, plan

FOLDER = Path(__file__).parent / "json"


def built() -> dict[str, str]:
    """Return each file's text, by its name."""
    boards = {"fleet": fleet, "machine": machine, "plan": plan, "pipeline": pipeline}
    encoder = JSONEncoder(indent=2, sort_keys=True, ensure_ascii=False)
    return {
        f"{name}.json": encoder.encode(_for_grafana_11(module.build().build())) + "\n"
        for name, module in boards.items()
    }


def _for_grafana_11(board: Dashboard) -> Dashboard:
    """Unset the SDK's defaults for keys that the schema of the compose file's Grafana lacks."""
    for link in board.links or ():
        link.placement = None  # type: ignore[assignment]
    for variable in board.templating.list_val or ():
        variable.auto = variable.auto_min = variable.auto_count = None
    return board
