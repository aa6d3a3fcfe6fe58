import numpy as np

import jaxrel as jr
from jaxrel.beliefs.averaging import drop_negligible
from jaxrel.compute.trees import changed


def test_dropping_models_of_no_weight_changes_no_bit_of_the_other_weights():
    """A run that fills the cache keeps those models, and must print what later runs do."""
    shares = np.array([0.7, 0.2, 0.0, 0.1])
    assert shares.sum() != 1
    log = jr.Events.from_times([1.0, 2.0, 3.0, 5.0], end=8.0)
    average = jr.average_models(dict.fromkeys("abcd", jr.Constant()), log)
    assert drop_negligible(changed(average, shares=shares)).weights == {
        "a": 0.7,
        "b": 0.2,
        "d": 0.1,
    }
