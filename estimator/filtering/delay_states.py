"""Which states hold the bias of a range between uncalibrated terminals.

    bias = the receiver's delay + the transmitter's + the link's,    link's = the pair's + its own

A state is opened when a range first needs it, so a filter has only those of the links that are flown.
A link's state starts as a copy of its pair's, so that a row of H still has three terms for biases.
"""

import math

from estimator.filtering.biases import LASER_SIGMA_M, find_link
from estimator.filtering.covariance import forget
from navcore.constants import Flags, Floats, Ints
from navcore.numerics.jit import inline, kernel

# The columns of the table of states.
LINK, KIND, END, OTHER, LAST_SEEN = range(5)
# The kinds. A terminal's OTHER is its side, and a pair's or a link's is the higher of its two ends.
FREE, TERMINAL, GROUND_TERMINAL, PAIR, OPEN_LINK = range(-1, 4)
# The sides. A range that went both ways sees only the mean of an end's two delays.
RECEIVE, TRANSMIT, MEAN = range(3)
# What delay a satellite has towards the ground.
OWN, SHARED, NONE = range(3)
# The rows of the table of learnt variances. Its columns are the ring and the ground.
OF_PAIRS, OF_LINKS, NOISE_FACTOR = range(3)

LINK_WALK = 0.002**2 / 3600  # m²/s
_PAIRS_AN_END = 20  # with more, the pair that has been silent longest makes way
_LEAST_LINK_M = (0.005, 0.01)
LINKS_REMEMBERED = (300.0, 16.0)


@inline
def _find(slots: Ints, kind: int, end: int, other: int) -> int:
    for slot in range(len(slots)):
        if slots[slot, END] == end and slots[slot, OTHER] == other and slots[slot, KIND] == kind:
            return slot
    return -1


@kernel
def _vacancy(slots: Ints, kind: int, other: int, satellites: int, ends: int, sequence: int) -> int:
    """The state to give to something new, or −1. A ground link takes over none but its own station's."""
    stale, seen, pairs = -1, sequence, 0
    for slot in range(len(slots)):
        if slots[slot, KIND] == kind and kind >= PAIR:
            pairs += kind == PAIR
            alike = kind == PAIR or max(slots[slot, OTHER], satellites - 1) == max(other, satellites - 1)
            if alike and slots[slot, LAST_SEEN] < seen:
                stale, seen = slot, slots[slot, LAST_SEEN]
    if stale >= 0 and (kind == OPEN_LINK or pairs >= _PAIRS_AN_END * ends):
        return stale
    return _find(slots, FREE, -1, -1)


@kernel
def _learn_from_link(
    slot: int,
    slots: Ints,
    priors: Floats,
    learnt: Floats,
    ground: int,
    first: int,
    state: Floats,
    lower: Floats,
) -> None:
    """A step up the likelihood of the links' scatter, by what the ranges made of one link's own part."""
    pair = _find(slots, PAIR, slots[slot, END], slots[slot, OTHER])
    if pair < 0:
        return
    a, b = first + max(slot, pair), first + min(slot, pair)
    seen = 1 - (lower[a, a] + lower[b, b] - 2 * lower[a, b]) / priors[slot]
    if seen > 0:
        surprise = min((state[a] - state[b]) ** 2 / (seen * priors[slot]), 9.0)
        # The less the ranges see of such parts, the longer a step has to be.
        step = seen * (surprise - 1) / (LINKS_REMEMBERED[ground] * max(seen, 0.3))
        before = learnt[OF_LINKS, ground]
        learnt[OF_LINKS, ground] = max(before * math.exp(step), _LEAST_LINK_M[ground] ** 2)
        if not ground:  # the ground's links are few, so they follow the ring's until they show otherwise
            following = learnt[OF_LINKS, 1] * learnt[OF_LINKS, 0] / before
            learnt[OF_LINKS, 1] = max(following, _LEAST_LINK_M[1] ** 2)


@kernel
def _open(
    slots: Ints,
    priors: Floats,
    slot: int,
    key: tuple,
    variance: float,
    first: int,
    state: Floats,
    lower: Floats,
) -> None:
    slots[slot, KIND], slots[slot, END], slots[slot, OTHER] = key
    priors[slot], state[first + slot] = variance, 0.0
    forget(lower, first + slot, variance)


@kernel
def _add_copy(state: Floats, lower: Floats, to: int, origin: int) -> None:
    """Add one state to another that is independent of all."""
    state[to] += state[origin]
    for j in range(len(lower)):
        if j != to:
            lower[max(to, j), min(to, j)] = lower[max(origin, j), min(origin, j)]
    lower[to, to] += lower[origin, origin]


@kernel
def assign_states(
    link: Ints,
    receiver: Ints,
    transmitter: Ints,
    both_ways: Flags,
    sequence: int,
    satellites: int,
    laser: Flags,
    ground_delays: Ints,
    delay_variance: float,
    slots: Ints,
    priors: Floats,
    learnt: Floats,
    first: int,
    state: Floats,
    lower: Floats,
    columns: Ints,
    carried_on: Flags,
) -> bool:
    """Write each range's link and terminals into its `columns`. False if it needs more free states."""
    for k in range(len(link)):
        slot = find_link(slots, link[k])
        if slot >= 0:
            carried_on[k] |= slots[slot, LAST_SEEN] < sequence
            slots[slot, LAST_SEEN] = sequence
    for k in range(len(link)):
        low, high = min(receiver[k], transmitter[k]), max(receiver[k], transmitter[k])
        ground = 1 if high >= satellites else 0
        for term, end in enumerate((receiver[k], transmitter[k])):
            side, kind = MEAN if both_ways[k] else term, TERMINAL
            looks_down = high >= satellites and end == low
            if looks_down and ground_delays[side] == OWN:
                kind = GROUND_TERMINAL
            if laser[high] or (looks_down and ground_delays[side] == NONE):
                columns[k, 1 + term] = -1
                continue
            slot = _find(slots, kind, end, side)
            if slot < 0:
                slot = _vacancy(slots, kind, side, satellites, len(laser), sequence)
                if slot < 0:
                    return False
                _open(slots, priors, slot, (kind, end, side), delay_variance, first, state, lower)
            columns[k, 1 + term] = first + slot

        pair = _find(slots, PAIR, low, high)
        if pair < 0 and not laser[high]:
            pair = _vacancy(slots, PAIR, high, satellites, len(laser), sequence)
            if pair < 0:
                return False
            _open(slots, priors, pair, (PAIR, low, high), learnt[OF_PAIRS, ground], first, state, lower)
        if pair >= 0:
            slots[pair, LAST_SEEN] = sequence

        slot = find_link(slots, link[k])
        if slot < 0:
            slot = _vacancy(slots, OPEN_LINK, high, satellites, len(laser), sequence)
            if slot < 0:
                return False
            if slots[slot, KIND] == OPEN_LINK:
                _learn_from_link(slot, slots, priors, learnt, ground, first, state, lower)
            variance = LASER_SIGMA_M**2 if laser[high] else learnt[OF_LINKS, ground]
            _open(slots, priors, slot, (OPEN_LINK, low, high), variance, first, state, lower)
            slots[slot, LINK], slots[slot, LAST_SEEN] = link[k], sequence
            if pair >= 0:
                _add_copy(state, lower, first + slot, first + pair)
        columns[k, 0] = first + slot
    return True


@kernel
def walk(slots: Ints, priors: Floats, delay_step: float, link_step: float, first: int, lower: Floats) -> None:
    """Add to the variance of every terminal and every link."""
    for slot in range(len(slots)):
        if slots[slot, KIND] == OPEN_LINK:
            lower[first + slot, first + slot] += link_step
            priors[slot] += link_step
        elif slots[slot, KIND] in (TERMINAL, GROUND_TERMINAL):
            lower[first + slot, first + slot] += delay_step


@kernel
def sum_lasting(
    slots: Ints, first: int, columns: Ints, state: Floats, lower: Floats, found_m: Floats
) -> None:
    """For each range, the sum of its two terminals and its pair, and below it that sum's σ."""
    for k in range(found_m.shape[1]):
        link = columns[k, 0] - first
        pair = _find(slots, PAIR, slots[link, END], slots[link, OTHER])
        terms = (first + pair if pair >= 0 else -1, columns[k, 1], columns[k, 2])
        value_m, variance = 0.0, 0.0
        for a in terms:
            if a >= 0:
                value_m += state[a]
                for b in terms:
                    if b >= 0:
                        variance += lower[max(a, b), min(a, b)]
        found_m[0, k], found_m[1, k] = value_m, math.sqrt(abs(variance))
