"""What a misfit of the error model leaves of a method's promises."""

from dataclasses import replace

import numpy as np

from estimator.broadcast.outlook import Outlook
from estimator.filtering.misfit import Verdict


def cautioned(outlook: Outlook, verdict: Verdict) -> Outlook:
    if verdict == Verdict():
        return outlook
    sigma_m = np.maximum(verdict.factor * outlook.sigma_m, [verdict.least_radial_m, 0.0])
    return replace(outlook, sigma_m=sigma_m, doubts=[verdict.reason or doubt for doubt in outlook.doubts])
