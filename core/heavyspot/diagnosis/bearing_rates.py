"""The rates at which each sensor may hear a damaged bearing."""

from heavyspot.machine import BearingOrders, Channel, Machine

PARTS = {
    "bearing-outer": "BPFO (outer race)",
    "bearing-inner": "BPFI (inner race)",
    "bearing-ball": "2×BSF (rolling element)",
    "bearing-cage": "FTF (cage)",
}


def candidate_bearings(machine: Machine, channel: Channel) -> list[tuple[str, BearingOrders]]:
    """Return the bearing under a sensor; if that has no orders, every one that has."""
    known = {
        name: orders
        for name, bearing in machine.bearings.items()
        if bearing.type == "rolling" and (orders := bearing.fault_orders)
    }
    own = channel.bearing
    return [(own, known[own])] if own and own in known else list(known.items())


def channel_rates(machine: Machine, channel: Channel) -> list[list[float]]:
    """Return the orders that a sensor may hear of each kind of bearing fault."""
    known = [rates(orders) for _, orders in candidate_bearings(machine, channel)]
    return [sorted({one[fault] for one in known if fault in one}) for fault in PARTS]


def rates(orders: BearingOrders) -> dict[str, float]:
    """Return each fault's order, where it is known."""
    strikes = orders.bsf and 2 * orders.bsf
    values = (orders.bpfo, orders.bpfi, strikes, orders.ftf)
    return {fault: order for fault, order in zip(PARTS, values, strict=True) if order}
