"""The public names. Everything else is private and may change."""

from jaxrel.base.errors import InputError, JaxrelWarning
from jaxrel.data.events import Events
from jaxrel.data.reading import read_events
from jaxrel.inference.estimate import Fit
from jaxrel.inference.fitting import fit, fit_each
from jaxrel.models.effects import Minimal, Perfect, AgeReduction, IntensityReduction, BrownProschan, GammaFrailty
from jaxrel.models.families import Constant, PowerLaw, LogLinear, GoelOkumoto, DelayedS, InflectionS, MusaOkumoto, Erlang2
from jaxrel.models.intensity import Intensity
from jaxrel.models.likelihood import log_likelihood
from jaxrel.models.links import Link, ConstantLink, StepLink, LinearLink, LogitLink, ConvexLink, ConcaveLink
from jaxrel.models.parameters import parameter
from jaxrel.models.process import Process
from jaxrel.models.simulation import simulate
from jaxrel.numerics.status import Status

__all__ = [
    "AgeReduction",
    "BrownProschan",
    "ConcaveLink",
    "Constant",
    "ConstantLink",
    "ConvexLink",
    "DelayedS",
    "Erlang2",
    "Events",
    "Fit",
    "GammaFrailty",
    "GoelOkumoto",
    "InflectionS",
    "InputError",
    "Intensity",
    "IntensityReduction",
    "JaxrelWarning",
    "LinearLink",
    "Link",
    "LogLinear",
    "LogitLink",
    "Minimal",
    "MusaOkumoto",
    "Perfect",
    "PowerLaw",
    "Process",
    "Status",
    "StepLink",
    "fit",
    "fit_each",
    "log_likelihood",
    "parameter",
    "read_events",
    "simulate",
]
