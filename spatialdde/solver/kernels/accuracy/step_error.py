"""The error of fixed steps: each step's own, and what becomes of it later.

A step fills one row of a record, with an entry for each species. Rows are later propagated together.
"""

import math

import numpy as np

from spatialdde.model.compile.jit import helper, kernel, summing_kernel

# Of a species in one step. The first five are of its total: the value at the end, the change, the local error,
# the ratio of the rate to the one before, and B where output is off by theta (1 - theta) B. The next three are
# weighted norms of its field: of the local error, and of the first and second differences. Then its largest value
# so far, the integral of its size, and the share of the local error that is ahead in time less that behind.
TOTAL, CHANGE, LOCAL, RATIO, BULGE, ERROR, SPEED, BEND, HEIGHT, BULK, AHEAD = range(11)
ENTRIES = 11
END, LENGTH, AGE = range(3)  # of a step; its age is the number of steps since a restart
# What the propagation carries for each species, and for all.
CARRIED, WORST, PEAK, TALLEST, TOOK_OFF, WAS_ZERO, LAST, LAST_RATE = range(8)
SHIFT, NET_SHIFT, RECENT_SHIFT, LAST_SPEED, LAST_AGE, SPEEDS, BENDS = range(7)

STIFF = (
    5.0  # a first step whose rate at the start promised this many times its change has crossed a transient
)
# Of a species' height: down to these, relative errors count alike. A front's leading edge sets its speed.
_EDGE, _LEADING = 1e-2, 1e-4
_QUIET = 1e-7  # a smaller relative change in one step may be the solver's noise
_SWING = 0.5  # of the peaks: how far the totals move while a driver makes them forget a shift in time
_SHARED = 16  # calm steps of rk4 in one row
_TINY = 1e-300


@helper
def _first_error(change: float, promised: float) -> float:
    """Of a Backward Euler step, from h u' at its start: (change - promised) / 2 if that is small.

    It is exact for a relaxation at the rate z / h, where promised = (1 + z) change.
    """
    z = min(abs(promised) / (abs(change) + _TINY) - 1, 1e100)
    return (change - promised) * ((1 - (1 + z) * math.exp(-z)) / (z * z) if z > 1e-3 else 0.5)


@summing_kernel
def note_implicit(
    u: np.ndarray,
    mass: np.ndarray,
    stride: int,
    end: float,
    order: int,
    clock: np.ndarray,
    table: np.ndarray,
    recent: np.ndarray,
    steps: np.ndarray,
    record: np.ndarray,
    row: int,
) -> bool:
    """Record a step of that `order`. Returns whether it was a first one, and crossed a transient.

    `table` holds the value and the first two divided differences of each species, at every `stride`-th node and
    then for the total. `clock` has the last time, the last two steps and the age; `recent` has each species'
    height and its last two speeds. The local error is h^2 u'' / 2, or for BDF2 h^2 (h + h_before) u''' / 6.
    """
    h, h1, h2, age = end - clock[0], clock[1], clock[2], clock[3]
    over_one, over_two, over_three = 1 / h, 1 / (h + h1), h * h * (h + h1) / (h + h1 + h2)
    nodes, is_stiff = table.shape[1] - 1, False
    for j in range(len(table)):
        now, total, bulk, height = record[row, j], 0.0, 0.0, recent[j, 0]
        for node in range(len(mass)):
            total += mass[node] * u[j, node]
            bulk += mass[node] * abs(u[j, node])
        for k in range(nodes):
            height = max(height, abs(u[j, k * stride]), abs(table[j, k, 0]))
        error = ahead = change = bend = speed = promised = local = second = 0.0
        masses = _TINY
        for k in range(nodes + 1):
            new = u[j, k * stride] if k < nodes else total
            old, rate = table[j, k, 0], table[j, k, 1]
            slope = (new - old) * over_one
            second = (slope - rate) * over_two
            if age == 0:
                local = _first_error(new - old, h * rate)
            elif order == 1 or age == 1:
                local = second * h * h
            else:
                local = (second - table[j, k, 2]) * over_three
            table[j, k, 0], table[j, k, 1], table[j, k, 2] = new, slope, second
            if k < nodes:
                m = mass[k * stride]
                size = abs(new) + _LEADING * height if abs(new) > abs(old) else abs(old) + _EDGE * height
                weight = m / (size + 1e-200)
                error += weight * abs(local)
                ahead += weight * (local if new > old else -local)
                change += weight * abs(new - old)
                bend += weight * abs(second)
                speed += m * abs(slope)
                promised += m * abs(rate)
                masses += m
            else:
                now[CHANGE], now[RATIO] = new - old, slope / rate if rate else 1.0
        now[AHEAD] = ahead / (error + _TINY)
        error, bend, bulge = error / masses, bend * h * h / masses, abs(second) * h * h
        # Differences that reach back over a transient say little of the present step.
        fading = speed / (max(speed, recent[j, 1], recent[j, 2] * (order - 1)) + _TINY) if age else 1.0
        if age == 0:
            is_stiff |= promised > STIFF * speed and h * speed > 1e-3 * height * masses
            bulge, recent[j, 1] = min(bulge, 2 * abs(now[CHANGE])), 0.0
        else:
            bulge *= fading if order == 1 else (1 - fading) ** 2
        if age == 1 and row:
            # The rate at the start may not have lasted, so the first step is judged again by this one.
            first, scale = record[row - 1, j], (h1 / h) ** 2 * (1.5 if order == 2 else 1.0)
            first[LOCAL] = scale * local if scale * abs(local) < abs(first[LOCAL]) else first[LOCAL]
            first[ERROR] = min(first[ERROR], scale * error)
            if order == 2:  # BDF2 passes on half as much again of that step's error, a third of it now
                local, error, now[RATIO] = first[LOCAL] / 3, first[ERROR] / 3, 1.5 * now[RATIO] - 0.5
        fading *= min(1.0, 3 * fading)
        now[TOTAL], now[LOCAL], now[BULGE], now[HEIGHT], now[BULK] = (
            total,
            fading * local,
            bulge,
            height,
            bulk,
        )
        now[ERROR], now[SPEED], now[BEND] = fading * error, change / masses, 2 * bend
        recent[j, 0], recent[j, 1], recent[j, 2] = height, speed, recent[j, 1]
    steps[row, END], steps[row, LENGTH], steps[row, AGE] = end, h, age
    clock[0], clock[1], clock[2], clock[3] = end, h, h1, age + 1
    return is_stiff


@helper
def _is_calm(stages: np.ndarray, n: int, h: float) -> bool:
    """Whether all the slopes of a step are within 2% of its first, or are rounding."""
    for j in range(stages.shape[2]):
        first = stages[n, 1, j]
        apart = abs(stages[n, 2, j] - first) + abs(stages[n, 3, j] - first) + abs(stages[n, 5, j] - first)
        if not h * apart <= 0.04 * h * abs(first) + 1e-14 * abs(stages[n, 0, j]):
            return False
    return True


@helper
def _lengthen(now: np.ndarray, k: np.ndarray, j: int, h: float, more: float) -> None:
    """Add a calm step to a row of such steps, which becomes `more` times as long."""
    change = h / 6 * (k[1, j] + 2 * (k[2, j] + k[3, j]) + k[4, j])
    now[TOTAL], now[CHANGE] = k[0, j] + change, now[CHANGE] + change
    now[RATIO] *= k[5, j] / k[1, j] if k[1, j] else 1.0
    now[LOCAL], now[ERROR], now[SPEED] = more * now[LOCAL], more * now[ERROR], more * now[SPEED]
    now[BEND] *= more * more


@kernel
def note_rk4(
    times: np.ndarray,
    stages: np.ndarray,
    heights: np.ndarray,
    steps: np.ndarray,
    record: np.ndarray,
    count: int,
) -> int:
    """Record the steps whose `stages` are u, and then the slopes k_1 to k_4 and k_5 at the end.

    Returns the new `count` of rows. A step costs so little that calm ones share a row, and the first one's error.
    The row's age is then one more than their number.

    The local error has two parts. One is z h |k_5 - k_4| / 10 / ((1 - r/2) (1 - r/6)), which is right for
    u' = lambda u, with z = |h lambda| and r its real part. Both come from k_5 - k_4, which differ in u alone.
    The other is Simpson's h^5 u^(5) / 2880, where each further derivative gains the frequency w of the first three.
    """
    for step in range(len(times)):
        h, k, n = times[step, LENGTH], stages[step], count - 1
        is_calm = times[step, AGE] > 0 and _is_calm(stages, step, h)
        if is_calm and count and 1 < steps[n, AGE] <= _SHARED:
            more = 1 + h / steps[n, LENGTH]
            for j in range(len(heights)):
                _lengthen(record[n, j], k, j, h, more)
            steps[n, END], steps[n, LENGTH], steps[n, AGE] = (
                times[step, END],
                steps[n, LENGTH] + h,
                steps[n, AGE] + 1,
            )
            continue
        n, count = count, count + 1
        gap = pull = inner = first = second = third = _TINY
        for j in range(len(heights)):
            now = record[n, j]
            change = h / 6 * (k[1, j] + 2 * (k[2, j] + k[3, j]) + k[4, j])
            size = max(abs(k[0, j]), abs(k[0, j] + change))
            heights[j] = max(heights[j], size)
            weight = 1 / (size + _EDGE * heights[j] + _TINY)
            apart, pulled = weight * (change - h * k[3, j]), weight * h * (k[5, j] - k[4, j])
            bend, jerk = weight * h * (k[5, j] - k[1, j]), 6 * weight * (h * (k[1, j] + k[5, j]) - 2 * change)
            gap, pull, inner = gap + apart**2, pull + pulled**2, inner + apart * pulled
            first, second, third = first + (weight * change) ** 2, second + bend**2, third + jerk**2
            now[TOTAL], now[CHANGE], now[HEIGHT], now[BULK] = k[0, j] + change, change, heights[j], size
            now[RATIO] = k[5, j] / k[1, j] if k[1, j] else 1.0
            now[SPEED], now[BEND], now[ERROR], now[BULGE] = weight * abs(change), abs(bend), pulled, jerk
        turn = min(math.sqrt(third / first), third / second, 16.0)  # (w h)^2
        real = max(-3.0, min(inner / gap, 0.8))
        own = math.sqrt(min(max(pull / gap, turn), 9.0)) / (10 * (1 - real / 2) * (1 - real / 6))
        other = turn / 2880 * (1 + turn * turn / 64)  # no longer small once the step misses the curve
        for j in range(len(heights)):
            now = record[n, j]
            now[ERROR] = own * abs(now[ERROR]) + other * abs(now[BULGE])
            if abs(k[1, j]) > 2 * STIFF * max(abs(k[2, j]), abs(k[5, j])):
                # A leap on a rate that did not last.
                now[ERROR] = max(now[ERROR], now[SPEED])
            size = now[BULK] + _EDGE * now[HEIGHT]
            now[LOCAL], now[BULGE] = math.copysign(now[ERROR] * size, now[CHANGE]), 0.0
            now[AHEAD] = 1.0
        steps[n, END], steps[n, LENGTH], steps[n, AGE] = times[step, END], h, times[step, AGE] + is_calm
    return count


@helper
def _carry(now: np.ndarray, own: np.ndarray, is_steered: bool) -> bool:
    """A total's error over one step, with r the ratio of the total and q that of its rate to the ones before.

    An error grows with the total only as far as that grows exponentially: by q^2 / r, from 1 to r. So a species
    born as t^p counts as t^(p - 2). It shrinks with the total, and with a rate that dies away. But where a driver
    slows the growth, as a gradual lockdown does, the error keeps its share of the total up to the peak.
    Returns whether the total grows exponentially.
    """
    old, q = now[TOTAL] - now[CHANGE], max(now[RATIO], 0.0)
    r = now[TOTAL] / old if old else 1.0
    gain = max(min(r, q), 0.0) if r < 1 or q < 1 else min(max(q * q / r, 1.0), r)
    is_exponential = r > 1 and gain - 1 > 0.8 * (r - 1)
    own[TOOK_OFF] = is_steered and r > 1 and (own[TOOK_OFF] > 0 or is_exponential)
    own[CARRIED] *= r if own[TOOK_OFF] else gain
    return is_exponential


@helper
def _jump_of_rates(record: np.ndarray, species: np.ndarray, h: float) -> float:
    """Of the totals, between two Backward Euler steps, as a share of their mean rates. Notes the newer ones."""
    jump = rates = 0.0
    for j in range(len(species)):
        own, rate = species[j], record[j, CHANGE] / h
        at_start = rate / record[j, RATIO] if record[j, RATIO] else 0.0
        jump += abs(at_start - own[LAST_RATE]) / own[PEAK]
        rates += (abs(at_start) + abs(own[LAST_RATE])) / own[PEAK]
        own[LAST_RATE] = rate
    return 2 * jump / rates if rates else 1.0


@kernel
def propagate(
    steps: np.ndarray,
    record: np.ndarray,
    outputs: np.ndarray,
    uncancelled: float,
    driven: np.ndarray,
    steered: np.ndarray,
    species: np.ndarray,
    joint: np.ndarray,
) -> None:
    """Carry two models of the global error over the record, and keep the largest at any of the `outputs`.

    One is e <- amplification e + local error, for each total. The other is a shift in time of the whole solution,
    which gains h |local error| / |change| in each step, and makes an error of shift |d total / dt|.
    Shifts forward and back cancel, but only down to the share `uncancelled` of their sum.

    `driven` is, for each species, |df/dt| / |u''| with df/dt at a fixed u; it is `steered` if df/dt depends on u.
    A driver keeps its own time, so the shift is forgotten over a swing of the totals, and more slowly, by the power
    1.5 of that ratio, if the driver is weak. Far above 1, the species is stiff and follows the driver, which
    damps its local errors. A restart forgets all but the last swing; or, where every step restarts, the square of
    the share by which the rates jump.
    """
    count, output, pull = len(species), 0, 0.0
    for j in range(count):
        pull = max(pull, min(driven[j], 1.0) ** 1.5)
    for n in range(len(steps)):
        for j in range(count):
            now = record[n, j]
            # A total of a field that has both signs may be all rounding.
            species[j, PEAK] = max(species[j, PEAK], abs(now[TOTAL]), abs(now[TOTAL] - now[CHANGE]))
            species[j, PEAK] = max(species[j, PEAK], 1e-3 * now[BULK], _TINY)
            species[j, TALLEST] = max(species[j, TALLEST], now[HEIGHT], _TINY)
    for n in range(len(steps)):
        end, h = steps[n, END], steps[n, LENGTH]
        error = ahead = speed = bend = moved = 0.0
        # A source, as the flank of a pulse: what it feeds grows fast, but amplifies nothing.
        is_rising = False
        for j in range(count):
            is_rising |= (
                driven[j] > 0.3 and not steered[j] and record[n, j, HEIGHT] < 0.1 * species[j, TALLEST]
            )
        for j in range(count):
            now, own = record[n, j], species[j]
            kept = abs(now[TOTAL] - now[CHANGE]) / (abs(own[LAST]) + _TINY)  # by an event
            own[CARRIED], own[LAST] = (
                own[CARRIED] * (min(kept, 1.0) if steps[n, AGE] == 0 else 1.0),
                now[TOTAL],
            )
            own[WAS_ZERO] = own[WAS_ZERO] > 0 or now[TOTAL] == now[CHANGE]
            if is_rising and own[WAS_ZERO]:
                own[CARRIED] = now[LOCAL]
                continue
            kept = 2 / max(driven[j], 2.0)
            local = kept * now[ERROR]
            if _carry(now, own, steered[j] and driven[j] > 0.1):
                # No front yet: the spread leaves the total alone.
                local = min(local, 1.5 * now[SPEED] * abs(now[LOCAL] / now[CHANGE]))
            own[CARRIED] += kept * now[LOCAL]
            # A species just born has large relative errors that do not last.
            share = now[HEIGHT] / own[TALLEST]
            error += (share * local) ** 2
            ahead += share * share * local * now[AHEAD] * now[SPEED]
            speed += (share * now[SPEED]) ** 2
            bend += (share * now[BEND]) ** 2
            moved = max(moved, abs(now[CHANGE]) / own[PEAK])
        if is_rising and not speed:
            joint[RECENT_SHIFT] = joint[SHIFT] = joint[NET_SHIFT] = 0.0
        jump = _jump_of_rates(record[n], species, h)
        is_all_euler = steps[n, AGE] == 0 and joint[LAST_AGE] == 0
        if steps[n, AGE] == 0:
            lost = min(1.0, jump * jump) if is_all_euler else 1.0
            joint[RECENT_SHIFT] *= min(1.0, joint[LAST_SPEED] * h * h / (speed + _TINY)) ** (lost / 2)
            for each in (SHIFT, NET_SHIFT):
                joint[each] += lost * (joint[RECENT_SHIFT] - joint[each])
        joint[LAST_SPEED], joint[LAST_AGE] = speed / (h * h), steps[n, AGE]
        joint[SPEEDS] += speed / h
        joint[BENDS] += bend / (h * h * h)
        # At a turning point, the speed is that which the bend stands for at the run's typical frequency.
        turning = bend * max(1.0, min(joint[SPEEDS] / (4 * h * h * joint[BENDS] + _TINY), 1e30))
        gained = h * math.sqrt(error / (speed + turning + _QUIET**2))
        joint[RECENT_SHIFT] = (joint[RECENT_SHIFT] + gained) / (1 + moved / _SWING)
        joint[SHIFT] = (joint[SHIFT] + gained) / (1 + pull * moved / _SWING)
        net = gained * max(-1.0, min(ahead / (math.sqrt(error) * math.sqrt(speed) + _TINY), 1.0))
        joint[NET_SHIFT] = (joint[NET_SHIFT] + net) / (1 + pull * moved / _SWING)
        shift = max(
            abs(joint[NET_SHIFT]), (1.0 if is_all_euler else uncancelled) * joint[SHIFT], joint[RECENT_SHIFT]
        )
        inside = -1.0
        while output < len(outputs) and outputs[output] <= end + 1e-6 * h:
            theta = (end - outputs[output]) / h
            inside, output = max(inside, theta * (1 - theta), 0.0), output + 1
        for j in range(count if inside >= 0 else 0):
            now, own = record[n, j], species[j]
            found = max(abs(own[CARRIED]), shift * abs(now[CHANGE]) / h) + inside * now[BULGE]
            own[WORST] = max(own[WORST], found) if found < math.inf else math.inf
