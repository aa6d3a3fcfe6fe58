"""What a policy says: the expected cost and length of one cycle under one model."""

import abc
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias, TypeGuard

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxrel.base.arrays import Real, Scalar, as_float, require
from jaxrel.base.errors import InputError, option
from jaxrel.beliefs.belief import Belief, Certain, OfModel
from jaxrel.beliefs.expectations import expect_linear
from jaxrel.compute.tracing import depends_on
from jaxrel.decisions.actions import Action, Ages, EventCosts
from jaxrel.models.counting import count_failures, over_frailty, repairs_minimally
from jaxrel.models.intensities.flexible import Tabulated
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process, as_process
from jaxrel.numerics.distributions import is_distribution, support


class Cycle(NamedTuple):
    """What one cycle is expected to bring. `cycle` may return just `(cost, length)`.

    The counts serve downtime and the report. Left out, `failures` is what a new unit has by the
    first decision. `duration` is the running time, where `length` is something else, such as
    discounted time. `discounted` then holds the failures, PMs and replacements on that footing.

    >>> jr.Cycle(cost=9.0, length=2.0).replacements
    1.0
    """

    cost: Real
    length: Real
    failures: Real | None = None
    pms: Real = 0.0
    replacements: Real = 1.0
    duration: Real | None = None
    discounted: tuple[Real, Real, Real] | None = None


Pricer: TypeAlias = Callable[..., Cycle]
NEAR_OPTIMAL = 0.01  # a cost within this share of the least


class ClosedForm(NamedTuple):
    """A known optimum. Where it does not hold, a search decides, and starts from the `value`."""

    holds: Array
    value: Array
    cost: Array
    failures: Array
    near: tuple[Array, Array]  # the values between which the cost is `NEAR_OPTIMAL`


class Decision(NamedTuple):
    """The range of one decision. A `"time"` is searched on a log scale, a `"level"` on a plain one.

    >>> jr.PeriodicPM(2.0, 1.0, 10.0, 1.2).decisions()["periods"] == jr.Decision("count", low=1.0)
    True
    """

    kind: Literal["time", "level", "count"] = "time"
    low: Real = 0.0
    high: Real = math.inf
    size: int | None = None  # for a vector of times
    from_zero: bool = False  # a time of exactly 0 has a finite cost, and may be the best


def amount(
    low: float = 0.0, high: float = math.inf, *, strict: bool = False, **options: Any
) -> Any:
    """Declare a number of a policy: it is checked, and an array of them is a batch of scenarios."""
    options.setdefault("converter", as_float)
    return eqx.field(metadata={"range": (low, high, strict)}, **options)


def is_amount(field: dataclasses.Field[Any]) -> bool:
    return "range" in field.metadata or field.name.startswith("cost_")


def check_amounts(holder: Any) -> None:
    """Refuse any cost or declared amount that is outside its range."""
    for field in dataclasses.fields(holder):
        value = getattr(holder, field.name)
        left_out = value is None and field.default in (None, 0.0)
        if not is_amount(field) or left_out:
            continue
        low, high, strict = field.metadata.get("range", (0.0, math.inf, False))
        if is_distribution(value):
            _check_distribution(field.name, value, low)
        elif not callable(value):
            require(field.name, value, low, high, strict=strict)


def _check_distribution(name: str, distribution: Any, low: float) -> None:
    is_scalar = not (distribution.batch_shape or distribution.event_shape)
    if name != "quality" or not is_scalar or distribution.support.is_discrete:
        raise InputError(f"`{name}` cannot be this distribution. For many scenarios use `sweep`.")
    lowest = support(distribution)[0]
    try:
        require(name, -math.inf if lowest is None else lowest, low)
    except InputError:
        message = f"{option(name)} must be at least {low:g}, but its distribution goes below."
        raise InputError(message) from None


class Downtime(eqx.Module):
    """How long each repair, PM and replacement keeps the system down, at a `cost` per unit time.

    >>> policy = jr.PeriodicReplacement(1.0, 4.0)
    >>> best = jr.optimize(policy, jr.PowerLaw(2.0, 1.0), downtime=jr.Downtime(replace=0.01))
    >>> round(float(best.availability), 3)
    0.995
    """

    repair: Real = amount(default=0.0)
    pm: Real = amount(default=0.0)
    replace: Real = amount(default=0.0)
    cost: Real = amount(default=0.0)

    def __check_init__(self) -> None:
        check_amounts(self)

    def of_events(self, failures: Real, pms: Real, replacements: Real) -> Array:
        """The time down."""
        return jnp.asarray(failures * self.repair + pms * self.pm + replacements * self.replace)


class Counter(eqx.Module):
    """The one curve on which a policy's cost depends.

    It is the cumulative intensity of the minimally repaired unit that would cost the same.
    """

    follows_repairs: ClassVar[bool] = True
    table: ClassVar[type[Tabulated]] = Tabulated

    @abc.abstractmethod
    def __call__(self, model: Model, age: Array) -> Float[Array, " fractions"]:
        """The curve at each of the `GRID_FRACTIONS` of an age."""

    @abc.abstractmethod
    def is_cumulative(self, process: Process) -> bool:
        """Whether under this kind of model it is the model's own cumulative intensity."""


_FACTS_OF_A_CYCLE = (
    "is_smooth",
    "linear_in_intensity",
    "has_fixed_length",
    "has_coarse_form",
    "event_costs",
    "closed_form_model",
    "failure_counter",
    "cycle_pricer",
)


class CostModel(eqx.Module):
    """A policy, less the methods that need a search."""

    prices_imperfect_repair: ClassVar[bool] = False
    criterion: ClassVar[Literal["rate", "pooled"]] = "rate"
    has_own_pm_effect: ClassVar[bool] = False  # which a fitted partial effect would contradict
    length_converges: ClassVar[bool] = False  # as the main decision grows
    is_slow_to_compile: ClassVar[bool] = False  # so the host drives its search, where it can

    # What a class knows of its own `cycle`: see `_FACTS_OF_A_CYCLE`.
    is_smooth: ClassVar[bool] = False  # it has no kink or jump
    linear_in_intensity: ClassVar[bool] = False  # under minimal repair
    has_fixed_length: ClassVar[bool | None] = None  # whatever the model; `None` if not known
    has_coarse_form: ClassVar[bool] = False  # it takes `rough`, by which its error is estimated

    def __init_subclass__(cls, **options: Any) -> None:
        """A class with a new `cycle` inherits nothing that was said of the old one."""
        super().__init_subclass__(**options)

        def depth_of(name: str) -> int:
            return next(depth for depth, base in enumerate(cls.__mro__) if name in vars(base))

        for name in _FACTS_OF_A_CYCLE:
            if depth_of(name) > depth_of("cycle"):
                setattr(cls, name, vars(CostModel)[name])

    def __check_init__(self) -> None:
        check_amounts(self)

    @abc.abstractmethod
    def cycle(self, *args: Any, **decision: Any) -> Any:
        """The expected cost and length of a cycle, for a model with numbers in it."""

    def decisions(self) -> dict[str, Decision]:
        """The decisions by name, the main one first."""
        arguments = list(inspect.signature(type(self).cycle).parameters.values())[2:]
        return {
            argument.name: Decision()
            for argument in arguments
            if argument.default is argument.empty
        }

    def exposure(self, model: Model, **decision: Any) -> tuple[Real, Real]:
        """The riskiest stretch between planned actions: its cumulative and its final intensity.

        These define `min_reliability` and `max_intensity`. By default the stretch lasts as long as
        the first decision.
        """
        age = decision[next(iter(self.decisions()))]
        return from_zero(model.cumulative, age, 1.0), model(age)

    def next_action(self, state: Ages, **decision: Any) -> Action:
        """The next planned action on a unit whose `state` has this `age` and time `since_pm`.

        A policy that states it can be planned for a fleet. It must work elementwise.
        """
        raise InputError(
            "A plan needs periodic replacement, age replacement, periodic service, a learned rule "
            f"or a policy of your own with a `next_action`, not {type(self).__name__}."
        )

    def event_costs(self) -> EventCosts | None:
        """What each event costs, if that is fixed. Otherwise a plan works it out from `cycle`."""
        return None

    def _example_decision(self) -> dict[str, Array]:
        """A decision of the right shapes, for tracing."""
        return {name: jnp.ones(kind.size or ()) for name, kind in self.decisions().items()}

    def _length_varies(self, belief: Belief) -> bool:
        """Whether the cycle's length depends on the model, so that the two criteria can differ."""
        if isinstance(belief, Certain):
            return False
        if self.has_fixed_length is not None:
            return not self.has_fixed_length
        decision = self._example_decision()
        model = jax.tree.map(lambda leaf: jnp.ones(jnp.shape(leaf)), belief.example_model())
        return depends_on(lambda model: Cycle(*self.cycle(model, **decision)).length, model)

    @property
    def closed_form_model(self) -> type[Model] | None:
        """The kind of model, if any, under which the cost of a lone decision has one known dip."""
        return None

    def closed_form_optimum(self, model: Model) -> ClosedForm:
        """The optimum under a `closed_form_model`. It spares the search."""
        raise NotImplementedError

    def first_trials(self, belief: Belief) -> dict[str, Array] | None:
        """Decisions to scan in place of the usual grid, if the policy knows where its dips lie."""
        return None

    def condensed(self, belief: Belief) -> Belief:
        """A belief about one kind of model, on as few draws as this policy needs."""
        return belief

    def require_suited(self, model: Model) -> None:
        """Raise if the policy cannot price this kind of model."""
        self.check_model(as_process(model))

    def failure_counter(self) -> Counter | None:
        """The curve to tabulate for each model, if the cost depends on only one."""
        return None

    def check_model(self, process: Process) -> None:
        """Raise if the mathematics of this policy does not hold for the process."""
        name = type(self).__name__
        if not (process.dynamics.minimal_repair or self.prices_imperfect_repair):
            raise InputError(
                f"{name} assumes minimal repair, so it cannot price "
                f"{type(process.repair).__name__} repair. "
                "Use PeriodicReplacement or PeriodicService, or a model with minimal repair."
            )
        if not self.has_own_pm_effect:
            return
        for _, effect in process.pm_effects:
            if not effect.renews_unit:
                raise InputError(
                    f"{name} has its own rule for PM, so it cannot price the model's "
                    f"{type(effect).__name__} PM. Use PeriodicService."
                )

    def _full_cycle(self, model: Model, decision: dict[str, Scalar], coarse: bool) -> Cycle:
        """One model's cycle, with its failures counted even if `cycle` leaves them out."""
        options = {"rough": True} if coarse else {}
        cycle = Cycle(*self.cycle(model, **decision, **options))
        if cycle.failures is not None:
            return cycle
        name, main = next(iter(self.decisions().items()))
        if main.kind == "time" and main.size is None:
            return cycle._replace(failures=count_failures(model, decision[name]))
        return cycle._replace(failures=jnp.nan)

    def cycle_pricer(self, belief: Belief, rough: bool = False) -> Pricer:
        """The expected cycle as a function of the decision. Fixed parts are worked out once."""
        typical = belief.typical_model()
        minimal = typical is None or repairs_minimally(typical)

        def one(model: Model, decision: dict[str, Scalar]) -> Cycle:
            self.check_model(as_process(model))
            if self.linear_in_intensity and repairs_minimally(model):
                return self._full_cycle(model, decision, rough)
            return over_frailty(lambda unit: self._full_cycle(unit, decision, rough), model)

        expect: Callable[[OfModel], PyTree] = belief.expect
        if not minimal:
            expect = belief.expect_coarsely
        elif self.linear_in_intensity:
            expect = functools.partial(expect_linear, belief)
        return lambda **decision: Cycle(*expect(lambda model: one(model, decision)))

    def _approximate(self, belief: Belief) -> bool:
        """Whether the price rests on a numerical method whose error a coarse cycle can show."""
        models = [part.typical_model() for _, part in belief.by_kind()]
        imperfect = (model is not None and not repairs_minimally(model) for model in models)
        return self.has_coarse_form and any(imperfect)

    def baseline_policy(self) -> "CostModel | None":
        """A simpler policy, against whose optimum the saving is reported."""
        return None


def has_closed_form(belief: Belief, policy: CostModel) -> TypeGuard[Certain]:
    return isinstance(belief, Certain) and type(belief.model) is policy.closed_form_model
