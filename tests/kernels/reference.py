"""The contact and infection sweep in plain Python: one heap, no early drops, the same keyed draws.

It covers a closed population in one region, on a graph or mixing by age, with waning titres.
"""

import heapq
import math
from bisect import bisect_right
from itertools import accumulate

import numpy as np

MASK = 2**64 - 1
FOR_CASE, FIRST_STREAM, GRAPH, COMMUNITY = 16, 32, 0, 4
LATENCY, DURATION = 0, 1
TARGET, INFECTS, TARGET_BAND = 0, 2, 6


def subkey(key, number):
    x = (key + (number + 1) * 0x9E3779B97F4A7C15) & MASK
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & MASK
    x = (x ^ x >> 27) * 0x94D049BB133111EB & MASK
    return x ^ x >> 31


def unit(bits):
    return ((bits >> 12) + 0.5) / 2**52


def uniform(key, number):
    return unit(subkey(key, number))


def gamma(key, number, mean, shape):
    if mean == 0 or math.isinf(shape):
        return mean
    if shape == 1:
        return -mean * math.log(uniform(key, number))
    stream, d = subkey(key, number), shape - 1 / 3
    for attempt in range(1, 1000, 2):
        bits = subkey(stream, attempt)
        z = math.sqrt(-2 * math.log(unit(bits))) * math.cos(2 * math.pi * uniform(bits, 0))
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(uniform(stream, attempt + 1)) < z * z / 2 + d * (1 - v + math.log(v)):
            return d / shape * v * mean
    raise AssertionError


def weighted(weights, u):
    sums = list(accumulate(weights))
    return bisect_right(sums, u * sums[-1])


class Edges:
    layer, window_days = GRAPH, math.inf

    def __init__(self, graph):
        self.rows = [sorted((j, data.get("weight", 1)) for j, data in graph[i].items()) for i in graph]

    def per_day(self, person, t):
        return sum(weight for _, weight in self.rows[person])

    def target(self, person, t, key):
        row = self.rows[person]
        return row[weighted([weight for _, weight in row], uniform(key, TARGET))][0]


class EvenMixing:
    layer, window_days = COMMUNITY, 30

    def __init__(self, size):
        self.size = size

    def per_day(self, person, t):
        return 1

    def target(self, person, t, key):
        return int(uniform(key, TARGET) * self.size)


class AgeMixing:
    """People are numbered from the oldest down. Bands are as they stood when the day began."""

    layer, window_days = COMMUNITY, 30

    def __init__(self, ages_years, age_from, by_age):
        self.ages, self.age_from, self.by_age = np.asarray(ages_years), age_from, by_age

    def bands(self, person, t):
        ages = self.ages + max(math.ceil(t) - 1, 0) / 365.25
        band = np.searchsorted(self.age_from, ages, side="right") - 1
        return band, self.by_age[band[person]] * np.bincount(band, minlength=len(self.age_from)) / ages.size

    def per_day(self, person, t):
        return self.bands(person, t)[1].sum()

    def target(self, person, t, key):
        band, rates = self.bands(person, t)
        members = np.flatnonzero(band == weighted(rates, uniform(key, TARGET_BAND)))
        return int(members[int(uniform(key, TARGET) * members.size)])


def simulate(scenario, seed, contacts, rate, first_cases, titres):
    """The cases as (person, infector, day), in order."""
    disease, loss_per_day = scenario.disease, scenario.vaccine.waning_per_year[0] / 365.25
    root = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    cases, infected, heap = [], set(), []

    def infect(person, infector, t):
        cases.append((person, infector, t))
        infected.add(person)
        key = subkey(subkey(subkey(root, person), FOR_CASE), 0)
        if infector >= 0:
            t += gamma(key, LATENCY, disease.latent_days, disease.latent_shape)
        recovery = t + gamma(key, DURATION, disease.infectious_days, disease.infectious_shape)
        stream, number = subkey(key, FIRST_STREAM + contacts.layer), 0
        while t < recovery and (per_day := rate * contacts.per_day(person, t)):
            until = min(recovery, t + contacts.window_days)
            for _ in range(32):  # the rate is read again after so many contacts, or days
                contact, number = subkey(stream, number), number + 1
                t = min(t - math.log(unit(contact)) / per_day, until)
                if t == until:
                    break
                heapq.heappush(heap, (t, person, contact))

    for person in first_cases:
        infect(person, -1, 0.0)
    while heap and heap[0][0] <= scenario.days:
        t, person, key = heapq.heappop(heap)
        target = contacts.target(person, t, key)
        chance = scenario.protection.susceptibility(titres[target] * math.exp(-loss_per_day * t))
        if target not in infected and uniform(key, INFECTS) < chance:
            infect(target, person, t)
    return cases
