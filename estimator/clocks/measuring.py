"""The clock filter's update, one pair of ranges at a time, and the clock-free ranges that it leaves.

    y = half the difference,   c = P hᵀ,   s = h c + R,   x ← x + c y / s,   P ← P − c cᵀ / s

P itself is changed once, by the caller. Until then each c is corrected by the rows c / √s before it.
"""

import math

from estimator.clocks.dual_links import (
    EXCESS,
    LINK,
    LONE,
    MODELLED,
    RANGE,
    RECEIVED_S,
    RECEIVER,
    SENT_S,
    SIGMA,
    TIME,
    TRANSMITTER,
    TWO_WAY,
)
from estimator.filtering.screening import GATE
from navcore.constants import Floats, Ints
from navcore.numerics.jit import inline, kernel
from navcore.numerics.scratch import scratch

# What became of a pair, in the row of its range that the lower-numbered end received.
PASSED, REJECTED, UNPAIRED, NO_VERDICT = range(4)
MISS, NORMALISED, HALF_SUM = range(3)

# A slot holds an open link's bias. `names[a, b]` is the link last seen from b to a, and the pair's name.
SLOT_NAME, SLOT_LOW, SLOT_HIGH, SLOT_SEEN = range(4)
_DIRECTION, _PAIR = range(2)

LINK_SIGMA_M = 0.021  # half the difference of two biases of 3 cm
_LEAST_LINK_SIGMA_M = 0.003
_LINKS_REMEMBERED = 200
_FLOOR_M = 0.002
_LAG_S = 0.25  # an orbit's velocity error acts for this long, through the light time and relativity
_LONE_WIDENING = 9.0  # a predicted clock's error stays the same over many ranges
_USEFUL_LONE_M = 1.0
_TERMS = 8


@inline
def _pair_name(names: Ints, whole: Ints, k: int, twin: int, sequence: int) -> int:
    """A number for both directions together, which changes when either's link does."""
    to, origin = whole[RECEIVER, k], whole[TRANSMITTER, k]
    low, high, ends = min(to, origin), max(to, origin), names.shape[1]
    back = whole[LINK, twin] if twin >= 0 else -1
    same = names[_DIRECTION, to, origin] in (-1, whole[LINK, k])
    if (
        not (same and (back < 0 or names[_DIRECTION, origin, to] in (-1, back)))
        or names[_PAIR, low, high] < 0
    ):
        names[_PAIR, low, high], names[_DIRECTION, origin, to] = (sequence * ends + low) * ends + high, -1
    names[_DIRECTION, to, origin] = whole[LINK, k]
    if back >= 0:
        names[_DIRECTION, origin, to] = back
    return names[_PAIR, low, high]


@kernel
def assign_slots(
    whole: Ints,
    twins: Ints,
    sequence: int,
    satellites: int,
    names: Ints,
    slots: Ints,
    scatter: Floats,
    state: Floats,
    covariance: Floats,
    slot_of: Ints,
) -> bool:
    """Give each pair and each lone range its link's slot. False if more slots are needed for that."""
    first, count = len(state) - len(slots), whole.shape[1]
    for taking_over in (False, True):
        for k in range(count):
            leads = twins[k] == LONE or (twins[k] >= 0 and whole[RECEIVER, k] < whole[TRANSMITTER, k])
            if not leads:
                slot_of[k] = -1
            if not leads or (taking_over and slot_of[k] >= 0):
                continue
            name, found, oldest = _pair_name(names, whole, k, twins[k], sequence), -1, 0
            low, high = whole[RECEIVER, k], whole[TRANSMITTER, k]
            low, high = min(low, high), max(low, high)
            for slot in range(len(slots)):
                if slots[slot, SLOT_NAME] == name:
                    found = slot
                elif slots[slot, SLOT_SEEN] < slots[oldest, SLOT_SEEN]:
                    oldest = slot
            if found < 0 and taking_over:
                if slots[oldest, SLOT_SEEN] == sequence:
                    return False
                found, own = oldest, first + oldest
                if 0 <= slots[found, SLOT_HIGH] < satellites:
                    square = min(state[own] ** 2 + covariance[own, own], 16 * scatter[0])
                    scatter[0] += (square - scatter[0]) / _LINKS_REMEMBERED
                    scatter[0] = max(scatter[0], _LEAST_LINK_SIGMA_M**2)
                slots[found, SLOT_NAME], slots[found, SLOT_LOW], slots[found, SLOT_HIGH] = name, low, high
                state[own], covariance[own], covariance[:, own] = 0.0, 0.0, 0.0
                covariance[own, own] = max(scatter[0], LINK_SIGMA_M**2 if high >= satellites else 0.0)
            slot_of[k] = found
            if found >= 0:
                slots[found, SLOT_SEEN] = sequence
    return True


@inline
def _partials(
    low: int, high: int, low_s: float, high_s: float, count: int, stations: int, delays: int, h: Floats
) -> int:
    """Write the states of the low end's clock less the high end's, with their factors. Returns how many."""
    h[0, 0], h[1, 0], h[0, 1], h[1, 1] = low, 1.0, count + low, low_s
    own = 2 * count + stations
    if high < count:
        h[0, 2], h[1, 2], h[0, 3], h[1, 3] = high, -1.0, count + high, -high_s
        h[0, 4], h[1, 4], h[0, 5], h[1, 5] = own + low, 1.0, own + high, -1.0
        return 6 if delays > stations else 4
    h[0, 2], h[1, 2] = count + high, -1.0
    h[0, 3], h[1, 3], h[0, 4], h[1, 4] = own + low, 1.0, own + count + low, 1.0
    return 5 if delays > stations else 3


@inline
def _cross(covariance: Floats, roots: Floats, done: int, h: Floats, terms: int) -> float:
    """roots[done] = P hᵀ, as the earlier rows have left P. Returns h P hᵀ."""
    cross = roots[done]
    cross[:] = 0.0
    for term in range(terms):
        row, factor = covariance[int(h[0, term])], h[1, term]
        for j in range(len(cross)):
            cross[j] += factor * row[j]
    for earlier in range(done):
        row, factor = roots[earlier], 0.0
        for term in range(terms):
            factor += h[1, term] * row[int(h[0, term])]
        for j in range(len(cross)):
            cross[j] -= factor * row[j]
    variance = 0.0
    for term in range(terms):
        variance += h[1, term] * cross[int(h[0, term])]
    return max(variance, 0.0)


@kernel
def measure(
    whole: Ints,
    real: Floats,
    compared: Floats,
    twins: Ints,
    slot_of: Ints,
    slots: Ints,
    stations: int,
    speed_sigmas: Floats,
    common_variance: float,
    state: Floats,
    covariance: Floats,
    roots: Floats,
    verdicts: Ints,
    misses: Floats,
    out_whole: Ints,
    out_real: Floats,
    sources: Ints,
) -> tuple[int, int]:
    """Correct `state`. Returns the counts of rows in `roots`, and of clock-free ranges in the two tables.

    `speed_sigmas` are the uncertainties of the orbits' velocities. `sources` gets the row behind each range.
    """
    count, first_slot, h = len(speed_sigmas), len(state) - len(slots), scratch(2, _TERMS)
    done = made = 0
    for k in range(whole.shape[1]):
        twin, verdicts[k] = twins[k], NO_VERDICT
        to, origin = whole[RECEIVER, k], whole[TRANSMITTER, k]
        range_m, variance, name = real[RANGE, k], real[SIGMA, k] ** 2, 2 * (whole[LINK, k] % 2**62)
        if twin != TWO_WAY:
            if slot_of[k] < 0:
                continue
            low, high, name = min(to, origin), max(to, origin), 2 * slots[slot_of[k], SLOT_NAME] + 1
            to_s, origin_s = compared[RECEIVED_S, k], compared[SENT_S, k]
            low_s, high_s = (to_s, origin_s) if to == low else (origin_s, to_s)
            if twin >= 0:
                low_s, high_s = (
                    (to_s + compared[SENT_S, twin]) / 2,
                    (origin_s + compared[RECEIVED_S, twin]) / 2,
                )
            terms = _partials(low, high, low_s, high_s, count, stations, first_slot - 2 * count, h)
            h[0, terms], h[1, terms] = first_slot + slot_of[k], 1.0
            spread, expected_m = _cross(covariance, roots, done, h, terms + 1), 0.0
            for term in range(terms + 1):
                expected_m += h[1, term] * state[int(h[0, term])]

            if twin == LONE:
                verdicts[k] = UNPAIRED
                spread += common_variance if high >= count else 0.0
                if spread > _USEFUL_LONE_M**2:
                    continue
                range_m = (
                    compared[MODELLED, k] + compared[EXCESS, k] - (expected_m if to == low else -expected_m)
                )
                variance += _LONE_WIDENING * spread
            else:
                apart_s = abs(to_s - compared[RECEIVED_S, twin]) / 2
                speed_variance = speed_sigmas[low] ** 2 + (speed_sigmas[high] ** 2 if high < count else 0.0)
                variance = (variance + real[SIGMA, twin] ** 2) / 4 + speed_variance * (apart_s + _LAG_S) ** 2
                miss_m = (compared[EXCESS, k] - compared[EXCESS, twin]) / 2 - expected_m
                scale = 1 / math.sqrt(spread + variance + _FLOOR_M**2)
                verdicts[k] = PASSED if abs(miss_m) * scale <= GATE else REJECTED
                if verdicts[k] == PASSED:
                    root = roots[done]
                    for j in range(len(state)):
                        root[j] *= scale
                        state[j] += root[j] * (miss_m * scale)
                    done += 1

                # The half sum keeps what each clock has drifted between its two uses.
                sum_m = (compared[EXCESS, k] + compared[EXCESS, twin]) / 2
                for end, drift_s in ((low, to_s - low_s), (high, high_s - origin_s)):
                    if end < count:
                        sum_m -= drift_s * state[count + end]
                        variance += drift_s**2 * covariance[count + end, count + end]
                range_m = compared[MODELLED, k] + sum_m
                misses[MISS, k], misses[NORMALISED, k], misses[HALF_SUM, k] = miss_m, miss_m * scale, sum_m
        out_whole[TIME, made], out_whole[LINK, made] = whole[TIME, k], name
        out_whole[RECEIVER, made], out_whole[TRANSMITTER, made] = to, origin
        out_real[RANGE, made], out_real[SIGMA, made], sources[made] = range_m, math.sqrt(variance), k
        made += 1
    return done, made
