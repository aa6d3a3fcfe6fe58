"""What virtual age and reduced intensity share: actions that leave part of the wear behind."""

import math
from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import Real
from jaxrel.compute.trees import changed, choose, frozen
from jaxrel.data.events import Events
from jaxrel.models.dynamics import forced_paths, volterra
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.dynamics.questions import State, Times, UnitsInService
from jaxrel.models.effects import AgeReduction, Reduction
from jaxrel.models.history import Chain, History, Stretches, chain_of, pm_rows
from jaxrel.models.state import Wear
from jaxrel.numerics.special import linear_recurrence


class PartialEffects(Dynamics):
    def lay_out(
        self, events: Events, rows: History, first: Bool[Array, " rows"], by_row: bool
    ) -> History:
        acting = [] if self.minimal_repair else [rows.failures.active]
        acting += [
            pm_rows(events, name)
            for name, effect in self.pms
            if effect._acts and not effect.renews_unit
        ]
        return changed(rows, chain=chain_of(events, rows.exposure, first, acting))

    def wear_by_row(self, history: History) -> Wear:
        """The wear at the end of each row's stretch."""
        chain = history.required_chain
        stop = history.exposure.stop
        at_stop = self.wear_scale(stop, history.safe_age)
        gain = at_stop - self.wear_scale(chain.since, history.safe_age)
        gain = jnp.where(sum(chain.acting) > 0, gain, 0.0)
        shares = [AgeReduction(1.0) if effect.renews_unit else effect for effect in self.effects]
        if all(isinstance(effect, Reduction) for effect in shares):
            level, recent = self._by_recurrence(chain, cast(list[Reduction], shares), gain)
        else:
            level, recent = self._by_steps(chain, gain)
        return Wear(stop, chain.since, level, recent)

    def _by_recurrence(
        self, chain: Chain, effects: list[Reduction], gain: Array
    ) -> tuple[Array, Array]:
        """The wear where each effect removes a share: a linear recurrence, faster than steps."""

        def share(lag: float) -> Real:
            removed: Real = 0.0
            for rows, effect in zip(chain.acting, effects, strict=True):
                if lag <= effect.memory:
                    removed += jnp.where(rows, effect.rho, 0.0)
            return removed

        kept = 1 - share(math.inf)
        added = kept * gain
        piece = gain
        recent = []
        for lag in range(1, self.memory + 1):
            added -= (share(lag) - share(math.inf)) * piece
            piece = jnp.where(chain.previous >= 0, (piece * (1 - share(lag)))[chain.previous], 0.0)
            recent.append(piece)
        new = chain.position == 0
        level = jnp.where(new, 0.0, linear_recurrence(jnp.where(new, 0.0, kept), added))
        return level, jnp.stack(recent, axis=-1) if recent else jnp.zeros((len(gain), 0))

    def _by_steps(self, chain: Chain, gain: Array) -> tuple[Array, Array]:
        fresh = Wear.at(0.0, self.memory)

        def step(wear: Wear, row: tuple[Array, Array, tuple[Array, ...]]) -> tuple[Wear, Wear]:
            new, gained, acting = row
            before = after = choose(new, fresh, wear)
            for acts, effect in zip(acting, self.effects, strict=True):
                # An effect sees only ages that it can meet, even where its result is dropped.
                acted = effect._after(before, jnp.where(acts, gained, safe_gain))
                after = choose(acts, acted, after)
            return after, before

        safe_gain = frozen(jnp.max(gain)) + (jnp.max(gain) == 0)
        wear = jax.lax.scan(step, fresh, (chain.position == 0, gain, chain.acting))[1]
        return wear.level, wear.recent

    def final_wear(
        self,
        history: History,
        log_factor: Callable[[Stretches], Real],
        closing: Int[Array, " systems"],
    ) -> tuple[Wear, Float[Array, "systems possibilities"]]:
        by_row = self.wear_by_row(history)
        wear = jax.tree.map(lambda leaf: jnp.asarray(leaf)[closing, None], by_row)
        return wear, jnp.zeros((len(closing), 1))

    @property
    def _last_failure_decides(self) -> bool:
        return isinstance(self.repair, Reduction) and self.repair.memory == 1

    def expected_failures(self, state: State, times: Times) -> Array:
        if self.minimal_repair:
            return super().expected_failures(state, times)
        if isinstance(state, UnitsInService):
            return forced_paths.in_service(self, state, jnp.asarray(times.ends))
        method = volterra if self._last_failure_decides else forced_paths
        return method.of_new(self, state.factor, times)
