"""Large plants, made from seeded random prices and loads."""

import numpy as np

import pyomo_switch as ps


def daily(steps: int, mean: float, swing: float, noise: float, seed: int) -> np.ndarray:
    """Quarter-hour values that follow the day, with noise."""
    hours = np.arange(steps) / 4
    wave = np.sin((hours - 9) * np.pi / 12)
    return (mean + swing * wave + noise * np.random.default_rng(seed).normal(size=steps)).round(4)


def week_of_heating() -> ps.Problem:
    series = {"price": daily(672, 0.25, 0.08, 0.03, 0), "outside": daily(672, 3, 4, 0.3, 1)}
    return ps.load("heat-pump").replace(steps=672, dt=0.25, series=series)


def week_of_a_battery() -> ps.Problem:
    """Its power is continuous, and it sells at a lower price than it buys."""

    def bill(power: str) -> str:
        return f"0.05*(load {power}) + (price - 0.05)*max(0, load {power})"

    return ps.Problem(
        x0=[5],
        states=["E"],
        horizon=ps.Horizon(steps=672, dt=0.25),
        series={"price": daily(672, 0.25, 0.08, 0.02, 2), "load": daily(672, 0.4, -2, 0.3, 3)},
        modes=[
            ps.Mode(name="idle", rhs=["0"], running=bill("")),
            ps.Mode(name="charge", rhs=["0.95*P"], running=bill("+ P")),
            ps.Mode(name="discharge", rhs=["-P/0.95"], running=bill("- P")),
        ],
        inputs={"P": (0.5, 3)},
        bounds={"E": (1, 10)},
    )


def twelve_pumps(head: bool = False) -> ps.Problem:
    """They fill one reservoir. With `head`, each delivers less as it fills."""
    rng = np.random.default_rng(4)
    flows = rng.uniform(10, 60, 12).round(1)
    powers = (flows * rng.uniform(0.8, 1.2, 12)).round(1)

    def total(sizes: np.ndarray) -> str:
        return " + ".join(f"{size}*p{number}" for number, size in enumerate(sizes))

    lift = "sqrt(1.5 - V/2000)*" if head else ""
    switch = ps.Switch(initial=0, min_dwell=4, cost=[[0, 1], [0, 0]])
    return ps.Problem(
        x0=[900],
        states=["V"],
        horizon=ps.Horizon(steps=96, dt=0.25, scheme="euler"),
        series={"price": daily(96, 0.25, 0.08, 0.03, 5), "demand": daily(96, 180, 80, 10, 6)},
        switches={f"p{number}": switch for number in range(12)},
        modes=[ps.Mode(rhs=[f"{lift}({total(flows)}) - demand"])],
        cost=ps.Cost(running=f"price*({total(powers)})"),
        bounds={"V": (500, 1500)},
        constraints=[ps.Constraint("V >= 900", at="end")],
    )


def twelve_rooms() -> ps.Problem:
    """Each has a heater, and at most six may run at once."""
    rng, rooms = np.random.default_rng(7), range(12)
    losses = rng.uniform(0.03, 0.06, 12).round(3)
    heaters = " + ".join(f"h{room}" for room in rooms)
    discomfort = " + ".join(f"(T{room} - 21)^2" for room in rooms)
    return ps.Problem(
        x0=rng.uniform(19.5, 21.5, 12).round(1),
        states=[f"T{room}" for room in rooms],
        horizon=ps.Horizon(steps=96, dt=0.25, scheme="exact"),
        series={"price": daily(96, 0.25, 0.08, 0.03, 8), "outside": daily(96, 3, 4, 0.3, 9)},
        switches={f"h{room}": ps.Switch(min_dwell=2) for room in rooms},
        modes=[ps.Mode(rhs=[f"{losses[r]}*(outside - T{r}) + 2*h{r}" for r in rooms])],
        cost=ps.Cost(running=f"2*price*({heaters})", stage=f"0.05*({discomfort})"),
        constraints=[f"{heaters} <= 6"],
    )


LARGE = {
    "heat pump, a week": week_of_heating,
    "battery, a week": week_of_a_battery,
    "12 pumps": twelve_pumps,
    "12 pumps, nonlinear": lambda: twelve_pumps(head=True),
    "12 rooms": twelve_rooms,
}
