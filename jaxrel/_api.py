"""The public names. Everything else is private and may change."""

from jaxrel.analysis import analyze
from jaxrel.base.errors import InputError, JaxrelWarning
from jaxrel.data.events import Events
from jaxrel.data.reading import read_events
from jaxrel.diagnostics.comparison import common_shape_test, compare, repair_effect_test
from jaxrel.diagnostics.goodness import cramer_von_mises, residuals
from jaxrel.diagnostics.growth import mtbf, unbiased_shape
from jaxrel.diagnostics.mean_cumulative import mcf, mcf_test
from jaxrel.diagnostics.trend import trend_test
from jaxrel.inference.conjugate import PowerLawConjugate
from jaxrel.inference.estimate import Fit
from jaxrel.inference.fitting import fit, fit_each
from jaxrel.inference.forecasting import forecast, next_failure
from jaxrel.inference.grid import GammaBetaGrid
from jaxrel.inference.laplace import laplace
from jaxrel.inference.latent import cause_probabilities, frailties, repair_probabilities
from jaxrel.inference.prequential import prequential, rank_subsets
from jaxrel.inference.sampling import sample
from jaxrel.inference.storage import load, save
from jaxrel.inference.target import numpyro_model
from jaxrel.inference.tierney_kadane import TierneyKadane
from jaxrel.models.counting import expected_failures
from jaxrel.models.effects import AgeReduction, BrownProschan, GammaFrailty, IntensityReduction, Minimal, Perfect
from jaxrel.models.families import (
    Constant,
    DelayedS,
    Erlang2,
    GoelOkumoto,
    InflectionS,
    LogLinear,
    MusaOkumoto,
    PowerLaw,
)
from jaxrel.models.intensity import Intensity
from jaxrel.models.likelihood import log_likelihood
from jaxrel.models.links import ConcaveLink, ConstantLink, ConvexLink, LinearLink, Link, LogitLink, StepLink
from jaxrel.models.parameters import parameter
from jaxrel.models.process import Process
from jaxrel.models.simulation import simulate
from jaxrel.numerics.status import Status
from jaxrel.numerics.sweep import sweep
from jaxrel.policies.age_replacement import AgeReplacement
from jaxrel.policies.information import value_of_information
from jaxrel.policies.optimizing import optimize
from jaxrel.policies.optimum import Optimum
from jaxrel.policies.periodic_pm import PeriodicPM
from jaxrel.policies.periodic_replacement import PeriodicReplacement
from jaxrel.policies.periodic_service import PeriodicService
from jaxrel.policies.policy import Cycle, Decision, Downtime, Policy
from jaxrel.policies.post_warranty import PostWarranty
from jaxrel.policies.repair_depth import RepairDepth
from jaxrel.policies.repair_effort import RepairEffort
from jaxrel.policies.sensitivity import sensitivity
from jaxrel.policies.sequential_pm import SequentialPM
from jaxrel.report.data_plots import plot_duane, plot_events, plot_intensity, plot_mcf, plot_residuals
from jaxrel.report.decision_plots import plot_cost, plot_sweep, plot_tornado

__all__ = [
    "AgeReduction",
    "AgeReplacement",
    "BrownProschan",
    "ConcaveLink",
    "Constant",
    "ConstantLink",
    "ConvexLink",
    "Cycle",
    "Decision",
    "DelayedS",
    "Downtime",
    "Erlang2",
    "Events",
    "Fit",
    "GammaBetaGrid",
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
    "Optimum",
    "Perfect",
    "PeriodicPM",
    "PeriodicReplacement",
    "PeriodicService",
    "Policy",
    "PostWarranty",
    "PowerLaw",
    "PowerLawConjugate",
    "Process",
    "RepairDepth",
    "RepairEffort",
    "SequentialPM",
    "Status",
    "StepLink",
    "TierneyKadane",
    "analyze",
    "cause_probabilities",
    "common_shape_test",
    "compare",
    "cramer_von_mises",
    "expected_failures",
    "fit",
    "fit_each",
    "forecast",
    "frailties",
    "laplace",
    "load",
    "log_likelihood",
    "mcf",
    "mcf_test",
    "mtbf",
    "next_failure",
    "numpyro_model",
    "optimize",
    "parameter",
    "plot_cost",
    "plot_duane",
    "plot_events",
    "plot_intensity",
    "plot_mcf",
    "plot_residuals",
    "plot_sweep",
    "plot_tornado",
    "prequential",
    "rank_subsets",
    "read_events",
    "repair_effect_test",
    "repair_probabilities",
    "residuals",
    "sample",
    "save",
    "sensitivity",
    "simulate",
    "sweep",
    "trend_test",
    "unbiased_shape",
    "value_of_information",
]
