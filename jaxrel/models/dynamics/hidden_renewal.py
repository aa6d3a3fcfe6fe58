"""Brown-Proschan repair: each renews the unit or does nothing, and the log need not say which."""

from collections.abc import Callable, Mapping, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import Real, Scalar, bucket, is_concrete, namespace, padded_rows
from jaxrel.base.errors import InputError, listing
from jaxrel.compute.batching import batch_map
from jaxrel.compute.trees import changed, choose
from jaxrel.data.events import Events
from jaxrel.models.dynamics import age_chain, hidden_filter
from jaxrel.models.dynamics.dynamics import Dynamics, Repaired, RowTerms, refuse_rows
from jaxrel.models.dynamics.questions import NewUnit, State, Times
from jaxrel.models.effects import BrownProschan, Effect
from jaxrel.models.history import History, Stretches, chain_of
from jaxrel.models.links import AGE, Link, StepLink
from jaxrel.models.state import UnitState, Wear
from jaxrel.numerics.quadrature import gauss_legendre
from jaxrel.numerics.special import LOG_ZERO, safe_log
from jaxrel.tables.log import REPAIR

# An owner tracks so many of the latest repairs as the last perfect one, and lumps earlier ones.
_REPAIRS_IN_MIND = 24
_POINTS_A_CELL = 256  # at which a link that steps with age is averaged


class HiddenRenewal(Dynamics):
    hides_repairs = True

    @classmethod
    def suits(cls, effects: Sequence[Effect]) -> bool:
        return any(isinstance(effect, BrownProschan) for effect in effects)

    def check(self, frailty: bool) -> None:
        if len(self.effects) > 1 or frailty:
            raise InputError(
                "BrownProschan repair goes with `Perfect()` or `Minimal()` PM only, and with no "
                "frailty."
            )

    @property
    def link(self) -> Link:
        return cast(BrownProschan, self.repair).link

    @property
    def link_names(self) -> tuple[str, ...]:
        return self.link._names

    def lay_out(
        self, events: Events, rows: History, first: Bool[Array, " rows"], by_row: bool
    ) -> History:
        for name in self.link_names:
            if name != AGE or name in events.columns:
                events.column(name)
                if name in events.source.levels:
                    raise InputError(f"A link needs numbers, but column `{name}` holds text.")
        failed = rows.failures.active
        link = {
            name: _at_failures(events.columns[name], failed)
            for name in self.link_names
            if name in events.columns
        }
        chain = chain_of(events, rows.exposure, first, [])
        chain = chain._replace(repair=events.columns.get(REPAIR), link=link)
        if is_concrete(events):
            width = bucket(int(chain.position.max()) + 1, min(padded_rows(1) // 2, 32))
        else:
            width = events.longest
        return changed(rows, chain=chain, width=width)

    def check_log(self, events: Events, history: History) -> None:
        super().check_log(events, history)
        failed = history.failures.active
        link = history.required_chain.link
        for name in link:
            missing = failed & ~np.isfinite(events.columns[name])
            refuse_rows(events, missing, f"covariate `{name}` is missing.")
        if link and len(link) == len(self.link_names) and failed.any():
            outside, reason = self.link._outside(*(link[name] for name in self.link_names))
            if is_concrete(outside):
                names = listing(self.link_names)
                fault = f"covariate {names} is outside the domain of {type(self.link).__name__}"
                refuse_rows(events, failed & outside, f"{fault}: {reason}.")

    def scorer(
        self, history: History, log_factor: Callable[[Stretches], Real]
    ) -> hidden_filter.Scorer:
        return hidden_filter.Scorer(self.intensity, self.link, history, log_factor)

    def row_terms(self, history: History, log_factor: Callable[[Stretches], Real]) -> RowTerms:
        evidence = self.scorer(history, log_factor).run().evidence
        observed = jnp.where(evidence < LOG_ZERO / 2, -jnp.inf, evidence)
        return RowTerms(observed, jnp.zeros(len(evidence)))

    def expected_by_row(
        self, history: History, log_factor: Callable[[Stretches], Real]
    ) -> Float[Array, " rows"]:
        scorer = self.scorer(history, log_factor)
        no_failures = history.exposure._replace(active=jnp.zeros_like(history.exposure.active))
        surviving = self.scorer(changed(history, failures=no_failures), log_factor)
        before = jax.nn.log_softmax(scorer.run().log_chances - scorer.terms().stretch)
        return -jax.nn.logsumexp(before + surviving.terms().stretch, axis=1)

    def final_wear(
        self,
        history: History,
        log_factor: Callable[[Stretches], Real],
        closing: Int[Array, " systems"],
    ) -> tuple[Wear, Float[Array, "systems possibilities"]]:
        scorer = self.scorer(history, log_factor)
        return Wear.at(scorer.state_ages(closing)), scorer.run().log_chances[closing]

    def chance_perfect(self, age: Real, link: Mapping[str, Real] | None = None) -> Array:
        """The chance that a repair at this age is perfect, given `link` or else the setting."""
        age = jnp.asarray(age, float)[..., None]
        known = {**self.setting, **(link or {})}
        values = [
            age if name == AGE and AGE not in known else covariate(known, name)
            for name in self.link_names
        ]
        return jnp.mean(self.link.probability(*values) + jnp.zeros_like(age), axis=-1)

    def new_unit(
        self, factor: Scalar, dispersion: Real | None = None, *, as_seen: bool = False
    ) -> UnitState:
        size = _REPAIRS_IN_MIND if as_seen else 1
        log_chances = jnp.where(np.arange(size) == 0, 0.0, LOG_ZERO)
        unit = super().new_unit(factor)
        return unit._replace(wear=Wear.at(jnp.zeros(size)), log_chances=log_chances)

    def as_seen(self, unit: UnitState) -> UnitState:
        room = (0, max(_REPAIRS_IN_MIND - len(unit.log_chances), 0))
        log_chances = jnp.pad(unit.log_chances, room, constant_values=LOG_ZERO)
        ages = jnp.pad(unit.wear.age, room)
        last = _REPAIRS_IN_MIND - 1
        lumped_age = jax.nn.softmax(log_chances[last:]) @ ages[last:]
        log_chances = jnp.append(log_chances[:last], jax.nn.logsumexp(log_chances[last:]))
        wear = Wear.at(jnp.append(ages[:last], lumped_age))
        return unit._replace(wear=wear, log_chances=log_chances)

    def failed(self, unit: UnitState) -> UnitState:
        ages = unit.wear.age
        blamed = jax.nn.log_softmax(unit.log_chances + safe_log(self.rate(unit.wear)))
        perfect = self.chance_perfect(ages)
        renewed = jax.nn.logsumexp(blamed + safe_log(perfect))
        kept = jnp.maximum(blamed + safe_log(1 - perfect), LOG_ZERO)
        # The two oldest possibilities become one, to make room for the newest.
        lumped_age = jax.nn.softmax(kept[-2:]) @ ages[-2:]
        log_chances = jnp.concatenate([renewed[None], kept[:-2], jax.nn.logsumexp(kept[-2:])[None]])
        wear = Wear.at(jnp.concatenate([jnp.zeros(1), ages[:-2], lumped_age[None]]))
        return unit._replace(wear=wear, log_chances=log_chances, failures=unit.failures + 1)

    def repaired(
        self, unit: UnitState, uniform: Array, link: Mapping[str, Real] | None = None
    ) -> Repaired:
        chance = self.chance_perfect(unit.wear.age[0], link)
        perfect = uniform < chance
        wear = choose(perfect, Wear.at(jnp.zeros(1)), unit.wear)
        unit = unit._replace(wear=wear, failures=unit.failures + 1)
        return Repaired(unit, perfect, safe_log(jnp.where(perfect, chance, 1 - chance)))

    def _chain(self, factor: Scalar) -> age_chain.AgeChain:
        def escapes(age: Array) -> Array:
            nodes, weights = gauss_legendre(12)
            ages = age[..., None] * nodes**2
            renewals = 2 * nodes * weights * self.chance_perfect(ages) * self.intensity(ages)
            return factor * age * jnp.sum(renewals, axis=-1)

        def jump(basis: age_chain.Basis, reach: Array) -> Array:
            # A step between two nodes would be misplaced, so it is averaged over each node's cell.
            stepped = isinstance(self.link, StepLink) and self.link_names == (AGE,)
            points = basis.cells(_POINTS_A_CELL) if stepped else basis.nodes[:, None]
            chance = self.chance_perfect(age_chain.ages_at(points, reach)).mean(1, keepdims=True)
            return chance * basis.at_zero + (1 - chance) * np.eye(len(basis.nodes))

        return age_chain.AgeChain(lambda ages: factor * self.intensity(ages), escapes, jump)

    def expected_failures(self, state: State, times: Times) -> Array:
        if isinstance(state, NewUnit):
            return age_chain.of_new(self._chain(state.factor), times)
        units = state.units
        gaps = jnp.asarray(times.ends)

        def solved(factor: Array, rows: slice | Array) -> Array:
            chain = self._chain(factor)
            ages = units.wear.age[rows]
            return age_chain.in_service(chain, ages, units.log_chances[rows], gaps[rows])

        # One solution serves every unit, unless covariates give each a factor of its own.
        if not self.has_covariates:
            return solved(units.factor[0], slice(None))
        indices = jnp.arange(len(gaps))
        return batch_map(lambda unit: solved(units.factor[unit], unit[None])[0], indices)


def covariate(known: Mapping[str, Real], name: str) -> Real:
    if name not in known:
        raise InputError(
            f"Say which unit is meant: covariate `{name}` needs a value, as in `model.at(...)`."
        )
    return known[name]


def _at_failures(values: Real, failed: Real) -> Real:
    """A link's covariate, with a value from the link's domain on the rows with no failure."""
    xp = namespace(values, failed)
    return xp.nan_to_num(xp.where(failed, values, xp.asarray(values)[xp.argmax(failed)]))
