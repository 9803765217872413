"""From the filters and the monitor to a solution: the estimate to broadcast, and its SISA."""

import math
from dataclasses import replace

import numpy as np

from estimator.filtering.rows import Rows
from estimator.integrity.mixture import Mixture, least_sigma
from estimator.integrity.monitor import Monitor
from estimator.integrity.shape import weakness
from estimator.integrity.solution import LIMB_SINE, MARGIN, ClockSolution, Solution, sisa_m
from estimator.models.clocks.filter import ClockFilter
from estimator.models.clocks.time_scale import ANY_TIME_M, FREQUENCY_WALK, WHITE_FREQUENCY
from estimator.models.motion import NEVER
from estimator.models.orbits import OrbitFilter
from navcore import gst
from navcore.constants import Flags, Floats
from navcore.measurement.header import RunHeader

_SPEED_M_S, _SPEED_OVER_LIGHT = 3000.0, 1.2e-5  # a satellite's, as the Earth sees it and in space
_CLOCK_FLOOR_M = 0.003  # for the part of the links' biases that lasts
_HEARD_NS = 15 * gst.MINUTE


def clock_solution(
    header: RunHeader, clocks: ClockFilter, mixture: Mixture, variance_factor: float
) -> ClockSolution:
    """The clocks now, and their uncertainty when the next message is due."""
    table, scale, count = mixture.sound, clocks.time_scale, len(header.initial)
    ahead_s = float(header.settings.message_interval_s)
    block = table.rows_of(np.arange(2 * count))[:, : 2 * count]
    phases, mixed, rates = block[:count, :count], block[:count, count:], block[count:, count:]
    later = phases + ahead_s * (mixed + mixed.T + ahead_s * rates)
    later += np.diag(
        scale.noise * (WHITE_FREQUENCY * ahead_s + scale.noise * FREQUENCY_WALK * ahead_s**3 / 3)
    )

    # A receiver's own clock takes up what most satellites have in common.
    paired_ns = clocks.paired_ns[:count]
    heard = (paired_ns != NEVER) & (table.time_ns - paired_ns <= max(_HEARD_NS, 2 * header.interval_ns))
    serving = heard & ~scale.unknown
    serving = serving if serving.any() else ~scale.unknown | scale.unknown.all()
    apart = later.diagonal()[:, None] + later.diagonal()[serving] - 2 * later[:, serving]
    typical = np.partition(apart, apart.shape[1] // 2, axis=1)[:, apart.shape[1] // 2]
    serving &= typical <= 9 * np.sort(typical[serving])[apart.shape[1] // 2]
    weights = serving / serving.sum()
    shared = later @ weights
    variances = np.maximum(later.diagonal() - 2 * shared + weights @ shared, 0.0)

    gains = (mixture.gains[:, :count] + ahead_s * mixture.gains[:, count : 2 * count]) @ weights
    ahead = np.array([1.0, ahead_s])
    sound = float(weights @ shared + ahead @ scale.common @ ahead)
    time_sigma_m = ANY_TIME_M if scale.unknown.all() else mixture.sigma_m(gains, sound)

    # A part that is cut off from a larger one keeps a time of its own, beside theirs.
    unheard = ~heard & ((paired_ns != NEVER) | bool(header.network))
    if unheard.sum() >= max(heard.sum(), 1):
        between = weights - unheard / unheard.sum()
        variances += abs(between @ later @ between) + time_sigma_m**2
    state = mixture.state
    sigma_m = np.sqrt(variance_factor * variances + _CLOCK_FLOOR_M**2)
    return ClockSolution(state[:count], state[count : 2 * count], sigma_m, time_sigma_m)


def solution(
    header: RunHeader,
    orbits: OrbitFilter,
    mixture: Mixture,
    monitor: Monitor,
    clocks: tuple[ClockFilter, Mixture] | None,
) -> Solution:
    table, motion, count = mixture.sound, orbits.motion, len(header.initial)
    forecast, factor = (
        motion.forecast(table, orbits.last_ground_ns),
        monitor.orbits.rejections.variance_factor,
    )
    offsets_m, variances = (each.reshape(-1, count, 3) for each in mixture.spread(forecast.rows))
    radial = factor * (variances[..., 0] + forecast.coming_variance[:, 0])
    horizontal = variances[..., 1] + variances[..., 2] + forecast.coming_variance[:, 1]

    # The Earth's turn since the ground was last seen is known from decades of predictions. So it needs no
    # margin, and the innovations, which know nothing of it, do not widen it.
    earth: Floats | float = 0.0
    if forecast.celestial_rows:
        celestial = mixture.spread(forecast.celestial_rows)[1].reshape(-1, count, 3)[..., 1:].sum(axis=2)
        earth = np.maximum(horizontal - forecast.coming_variance[:, 1] - celestial, 0.0)
    horizontal, earth = factor * (horizontal - earth), earth + forecast.turn_m**2
    sigma_m = np.sqrt(np.column_stack([mixture.weights @ radial, mixture.weights @ (horizontal + earth)]))

    of_clocks, clock_filter = None, clocks[0] if clocks else None
    added_m = monitor.added_sigmas_m(orbits, clock_filter)
    radial += added_m**2
    horizontal += earth / MARGIN**2 + (monitor.tags.absorbed_s * _SPEED_M_S) ** 2
    if clocks and monitor.clocks:
        of_clocks = clock_solution(header, *clocks, monitor.clocks.rejections.variance_factor)
        radial += of_clocks.sigma_m**2
        # With the common time off, a receiver looks for the satellite at the wrong moment.
        horizontal += ((of_clocks.time_sigma_m or 0.0) * _SPEED_OVER_LIGHT) ** 2
    apart_m = offsets_m[..., 0] + LIMB_SINE * np.sqrt(offsets_m[..., 1] ** 2 + offsets_m[..., 2] ** 2)
    apart_m[mixture.steps.any(axis=1)] *= MARGIN  # a step's onset is only roughly known, and so is its effect
    sisas_m = least_sigma(mixture.weights, apart_m, sisa_m(np.sqrt(radial), np.sqrt(horizontal)))
    served = 3 * sisas_m <= header.settings.health_limit_m
    doubts = monitor.doubts(orbits, clock_filter)
    if of_clocks:
        healthy = served & np.array([not doubt for doubt in doubts])
        healthy = healthy if healthy.any() else ~healthy
        # A receiver's time also has its share of each satellite's own error.
        own_m = np.linalg.norm(np.hypot(MARGIN * added_m, of_clocks.sigma_m)[healthy]) / np.count_nonzero(
            healthy
        )
        shared_m = math.hypot(_shared_radial_m(mixture, forecast.rows, healthy), own_m)
        of_clocks = replace(
            of_clocks, time_sigma_m=math.hypot(of_clocks.time_sigma_m or 0.0, factor**0.5 * shared_m)
        )
    state = mixture.state
    return Solution(
        positions_m=motion.locate(state, table.time_ns)[:count, :3],
        sigma_m=sigma_m,
        sisa_m=sisas_m,
        doubts=doubts,
        span_s=forecast.span_s,
        elements=motion.elements(state, table.time_ns),
        clocks=of_clocks,
        weakness=""
        if served.all() or table.time_ns < header.start_ns + _HEARD_NS
        else weakness(orbits.links.heard_since(table.time_ns - gst.HOUR)),
    )


def _shared_radial_m(mixture: Mixture, rows: Rows, served: Flags) -> float:
    """The σ of the mean radial error of the satellites in service. To a receiver, it is one of the time."""
    table = mixture.sound
    mean = (rows.partials[::3, 0] * served[:, None]).ravel() / np.count_nonzero(served)
    blocks = table.lower[: len(mean), : len(mean)]
    sound = 2 * mean @ (blocks @ mean) - blocks.diagonal() @ mean**2
    return mixture.sigma_m(mixture.gains[:, : len(mean)] @ mean, float(sound))
