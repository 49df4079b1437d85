"""Sums of many convex terms: scenarios, plants and knapsacks. Each maker returns (terms, x0)."""

import numpy as np


def recourse(n, count, seed=0):
    """A cost of capacity, and for each scenario the worst of 4n prices of its shortfall."""
    random = np.random.default_rng([seed, n, count])
    prices = random.normal(size=(4 * n, n)) * random.integers(0, 2, (4 * n, n)) / count

    def scenario(yields, demand):
        def shortfall(x):
            worst = prices[(prices @ (demand - yields * x)).argmax()]
            return worst @ (demand - yields * x), -worst * yields

        return shortfall

    scenarios = map(scenario, random.uniform(0.7, 1.3, (count, n)), random.gamma(4, 5, (count, n)))
    return [lambda x: (abs(x).sum() / 20, np.sign(x) / 20), *scenarios], np.zeros(n)


def best_schedule(gains, start):
    """The hours to run, for these gains and a cost of each start."""
    idle, running, choices = 0.0, -np.inf, []
    for gain in gains:
        choices.append((running > idle, running > idle - start))
        idle, running = max(idle, running), gain + max(running, idle - start)
    schedule, is_on = [], running > idle
    for choice in reversed(choices):
        schedule.append(is_on)
        is_on = choice[int(is_on)]
    return max(idle, running), np.array(schedule[::-1])


def commitment(hours, count, seed=0):
    """Minus the dual of a unit commitment, in hourly prices. A plant's primal is its output."""
    random = np.random.default_rng([seed, hours, count])

    def plant(capacity, fuel, curvature, standing, start):
        def profit(prices):
            output = np.clip((prices - fuel) / (2 * curvature), 0.3 * capacity, capacity)
            gains = output * (prices - fuel - curvature * output) - standing
            value, schedule = best_schedule(gains.tolist(), start)
            return value, output * schedule, output * schedule

        return profit

    plants = random.uniform([50, 10, 0.002, 100, 200], [400, 40, 0.02, 800, 3000], (count, 5))
    load = 0.55 + np.sin(np.arange(hours) * np.pi / 12) / 4 + random.normal(0, 0.03, hours)
    demand = plants[:, 0].sum() * load
    return [lambda p: (-p @ demand, -demand), *(plant(*row) for row in plants)], np.zeros(hours)


def knapsack(gains, weights, capacity):
    """The items of the best load, by dynamic programming over whole weights."""
    best, taken = np.zeros(capacity + 1), np.zeros((len(gains), capacity + 1), bool)
    for item in np.flatnonzero(gains > 0):
        with_item = best[: len(best) - weights[item]] + gains[item]
        taken[item, weights[item] :] = with_item > best[weights[item] :]
        best[weights[item] :] = np.maximum(best[weights[item] :], with_item)
    chosen = np.zeros(len(gains))
    for item in reversed(range(len(gains))):
        if taken[item, capacity]:
            chosen[item], capacity = 1, capacity - weights[item]
    return chosen


def assignment(jobs, agents, seed=0):
    """Minus the dual of a generalised assignment: each agent packs the jobs that pay it."""
    random = np.random.default_rng([seed, jobs, agents])

    def agent(costs, weights):
        def profit(prices):
            chosen = knapsack(prices - costs, weights, int(0.8 * weights.sum() / agents))
            return chosen @ (prices - costs), chosen, chosen

        return profit

    data = random.integers(10, 51, (agents, jobs)), random.integers(5, 26, (agents, jobs))
    return [lambda p: (-p.sum(), -np.ones(jobs)), *map(agent, *data)], np.zeros(jobs)


def mapped(terms, matrix):
    """The same terms, of y with x = matrix·y."""

    def of_y(term):
        def changed(y):
            value, slope, *primal = term(matrix @ y)
            return value, slope @ matrix, *primal

        return changed

    return list(map(of_y, terms))


def in_units(terms, n):
    return mapped(terms, np.diag(np.random.default_rng(n).permutation(np.logspace(-6, 6, n))))


def skewed(terms, n):
    """Rotated, to a condition of 1,000."""
    left, right = np.linalg.qr(np.random.default_rng(n).normal(size=(2, n, n)))[0]
    return mapped(terms, left * np.logspace(0, -3, n) @ right)


def as_total(terms):
    def total(x):
        answers = [term(x) for term in terms]
        return sum(answer[0] for answer in answers), sum(answer[1] for answer in answers)

    return total
