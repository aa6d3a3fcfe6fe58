"""Repairable units, simulated in plain NumPy by thinning. It shares no code with the library."""

import numpy as np

UNITS = 200_000


def weibull_rate(shape, scale=1.0):
    return lambda age: shape / scale * (np.maximum(age, 0) / scale) ** (shape - 1)


class Fleet:
    """Units with a rising `rate`, each times its own `factor`.

    A reduction of memory m subtracts rho * Σ (1 - rho) ** j * g(time of the j-th last action), for
    j below m, where g is the age (`on="age"`) or the rate (`on="rate"`). `perfect(age)` is the
    chance that a repair renews the unit.
    """

    def __init__(
        self, rate, *, on="age", rho=0.0, memory=np.inf, perfect=None, factor=1.0, size=UNITS
    ):
        self.rate, self.on, self.rho, self.memory, self.perfect = rate, on, rho, memory, perfect
        self.factor, self.size, self.rng = (
            np.broadcast_to(factor, size),
            size,
            np.random.default_rng(0),
        )
        self.now, self.relief = 0.0, np.zeros(size)
        self.past = np.zeros((size, 0 if memory == np.inf else memory))

    def act(self, units, time, rho):
        """Remove the share `rho`, which may differ between actions if the memory is infinite."""
        wear = time if self.on == "age" else self.rate(time)
        if self.memory == np.inf:
            self.relief[units] += rho * (wear - self.relief[units])
        else:
            self.past[units] = np.column_stack(
                [np.broadcast_to(wear, len(units)), self.past[units, :-1]]
            )
            self.relief[units] = self.past[units] @ (rho * (1 - rho) ** np.arange(self.memory))

    def service(self, rho):
        self.act(np.arange(self.size), self.now, rho)

    def _rate(self, units, time):
        return (
            self.rate(time - self.relief[units])
            if self.on == "age"
            else self.rate(time) - self.relief[units]
        )

    def run(self, duration, worth=np.ones_like):
        """Let time pass. Returns each unit's sum of `worth(time)` over its failures."""
        units, time, total = np.arange(self.size), np.full(self.size, self.now), np.zeros(self.size)
        self.now += duration
        while len(units):
            ceiling = self._rate(units, self.now)
            time = time + self.rng.exponential(size=len(units)) / np.maximum(
                self.factor[units] * ceiling, 1e-200
            )
            units, time, ceiling = (values[time < self.now] for values in (units, time, ceiling))
            fails = self.rng.random(len(units)) * ceiling < self._rate(units, time)
            failed, at = units[fails], time[fails]
            total[failed] += worth(at)
            renews = (
                None
                if self.perfect is None
                else self.rng.random(len(at)) < self.perfect(at - self.relief[failed])
            )
            self.act(failed, at, self.rho if renews is None else renews)
        return total


def assert_simulated(cost, costs, lengths):
    """`cost` is within four standard errors, which are small, of total cost over total length."""
    lengths = np.broadcast_to(lengths, costs.shape)
    rate = costs.mean() / lengths.mean()
    error = np.std(costs - rate * lengths) / np.sqrt(len(costs)) / lengths.mean()
    assert error < 0.005 * rate
    assert abs(cost - rate) < 4 * error, f"{cost} against {rate} ± {error}"
