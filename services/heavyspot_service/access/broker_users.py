"""The embedded broker's users, each limited to its own topics."""

from typing import Any

from heavyspot.topics import WAVEFORM, WAVEFORM_REPLY, topic
from heavyspot_service.access.settings import AccessSettings

SERVICE_USER = "heavyspot service"  # no machine's id has a blank
KEEPER_USER = "heavyspot keeper"  # looks for abandoned sessions, on loopback
_TO_AGENTS = ("receipt", "assessment", WAVEFORM_REPLY)


def broker_users(
    access: AccessSettings, service_password: str, keeper_password: str
) -> list[dict[str, Any]]:
    """Return the users as nats-server is configured."""
    users: list[dict[str, Any]] = [{"user": SERVICE_USER, "password": service_password}]
    for name, password in (access.agents | access.plant_agents).items():
        own = "*" if name in access.plant_agents else name
        permissions = {
            "publish": {"allow": [_subject(own, kind) for kind in ("reading", WAVEFORM)]},
            "subscribe": {"allow": [_subject(own, kind) for kind in _TO_AGENTS]},
        }
        users.append(
            {"user": name, "password": password.get_secret_value(), "permissions": permissions}
        )
    for name, password in access.readers.items():
        permissions = {
            "publish": {"deny": [">"]},
            "subscribe": {"allow": [_subject("*", "assessment")]},
        }
        users.append(
            {"user": name, "password": password.get_secret_value(), "permissions": permissions}
        )
    keeper = {
        "user": KEEPER_USER,
        "password": keeper_password,
        "permissions": {
            "publish": {"allow": ["$JS.API.CONSUMER.LIST.*", "$JS.API.STREAM.MSG.GET.*"]},
            "subscribe": {"allow": ["_INBOX.>"]},
        },
        "allowed_connection_types": ["STANDARD"],
    }
    return [*({**user, "allowed_connection_types": ["MQTT"]} for user in users), keeper]


def _subject(machine_id: str, kind: str) -> str:
    """nats-server writes a topic's slashes as dots, and its dots as two slashes."""
    return ".".join(level.replace(".", "//") for level in topic(machine_id, kind).split("/"))
