import warnings

import jaxrel as jr


def test_each_failure_warns_at_the_callers_line():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for _ in range(2):
            jr.fit(jr.PowerLaw(), jr.Events.from_times([], end=1.0))
    assert [warning.filename for warning in caught] == [__file__] * 2
