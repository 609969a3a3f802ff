"""Seeded plants that mix every feature of the plant file."""

import random

from tests.edge.bench import plant_of, problem_of


def random_problem(seed):
    r = random.Random(seed)

    def maybe(chance, text):
        return text if r.random() < chance else ""

    text, capacity, power = [], 0.0, 0.0
    for unit in range(r.choice([1, 1, 2])):
        size = r.choice([0.2, 1.0, 3.0])
        capacity, power = capacity + 90 * size, power + 5.1 * size
        points = [(r.choice([0, 14, 14]), 0.88), (36, 1.9), (90, 5.1)]
        text += [
            f"[electrolyzer.el{unit}]",
            f"curve = {[[rate * size, mw * size] for rate, mw in points]}",
            f"hot_start = {{ cost = {r.choice([0, 5])}, delay_s = {r.choice([0, 15, 45])} }}",
            "cold_start = { after_h = 0.5, cost = 20, delay_s = 180, energy_factors = [1.3] }",
            maybe(0.4, f"standby_mw = {0.02 * size}"),
            maybe(0.3, "min_up_h = 0.5\nmin_down_h = 0.75"),
            maybe(0.3, f"max_ramp_up_kg_per_h_per_h = {200 * size}"),
            maybe(0.3, f"max_ramp_down_kg_per_h_per_h = {200 * size}"),
        ]
    for tank in range(r.choice([0, 1, 1, 1, 2])):
        size = capacity * r.choice([0.2, 1, 10])
        least = size * r.choice([0, 0.1])
        text += [
            f"[storage.tank{tank}]\ncapacity_kg = {size}\nmin_kg = {least}",
            f"initial_kg = {r.choice([least, size / 2, size])}",
            maybe(0.3, f"max_fill_kg_per_h = {capacity / 3}\nmax_draw_kg_per_h = {capacity / 3}"),
        ]
    text += [
        f"[contract.pipe]\nkg_per_h = {capacity * r.choice([0.2, 0.3])}",
        maybe(0.6, f"[contract.truck]\nkg_per_day = {capacity * 4}\nmax_kg_per_h = {capacity}"),
        maybe(0.3, f"[sale.spot]\nprice_per_kg = 4\nmax_kg_per_h = {capacity / 4}"),
        maybe(0.3, '[sale.o2]\nproduct = "oxygen"\nprice_per_kg = 0.05'),
        maybe(0.5, f"[grid]\nlimit_mw = {power * 0.7}\nexport_limit_mw = {r.choice([0, power])}"),
        maybe(0.4, f'[renewable.wind]\ncapacity_mw = {power}\nprofile = "unused.csv"'),
        maybe(0.4, f"[battery.cell]\ncapacity_mwh = {power / 2}\npower_mw = {power / 3}"),
    ]
    minutes, steps = r.choice([(5, 30), (15, 16), (60, 6)])
    prices, price = [], 60
    for _ in range(steps):
        price = r.uniform(-20, 200) if r.random() < 0.5 else price
        prices.append(price)
    wind = [r.random() for _ in range(steps)]
    return problem_of(plant_of("\n".join(text)), prices, minutes, wind)
