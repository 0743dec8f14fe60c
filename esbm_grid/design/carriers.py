"""How much of a battery each store can carry under the sharing rule, at constant conditions.

A store with share w of a battery's power holds x = w·(δ_i/δ)·X, and so draws
u = w·(U + drift·X_before), with drift = (γ − γ_i)/δ. If the shares sum to 1 and γ is their
weighted mean of γ_i, the drifts cancel and the stores sum to U. The proof is in docs/method.md.

Here a battery is a *shape* (n₊/C, n₋/C, α), and a store's *amount* w·C is the capacity it brings.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats, Ints, chunks, group_min, group_sum, ratio
from ..model.eq1_thermal import step_coefficients
from ..model.stores import Stores

#: Exponents of C, n₋ and n₊ in a battery's worth.
Weights = tuple[float, float, float]
#: Fitted to the share benchmark: against wind that may drop, energy and the power to cut
#: consumption matter alike, and the power to raise it far less.
DEFAULT_WEIGHTS: Weights = (0.47, 0.47, 0.06)

_CHUNK = 16_384  # stores handled at once, so that the working arrays stay in cache
_NO_POWER = 1e-200  # keeps a one-sided shape, which draws nothing on its other side, finite
_LEAST_GAMMA = 1e-12  # a battery that forgets its state within a step has no finite α


@dataclass(frozen=True, eq=False)
class Shapes:
    """n₊/C and n₋/C in 1/h, with γ and δ. The arrays broadcast against each other."""

    up: Floats
    down: Floats
    gamma: Floats
    delta: Floats

    def __len__(self) -> int:
        return len(self.up)

    def __getitem__(self, index: object) -> Shapes:
        return Shapes(*(values[index] for values in vars(self).values()))

    def joined(self, others: Shapes) -> Shapes:
        pairs = zip(vars(self).values(), vars(others).values(), strict=True)
        return Shapes(*[np.append(own, theirs) for own, theirs in pairs])

    def worth(self, weights: Weights) -> Floats:
        """C^a·n₋^b·n₊^c of a battery of 1 MWh."""
        return self.down ** weights[1] * self.up ** weights[2]

    def slowed(self, quick_h: Floats) -> Shapes:
        """The shapes with their power cut to what a step can use beside a quick part."""
        swing = (1 + self.gamma) / (self.delta + quick_h)
        return replace(self, up=np.minimum(self.up, swing), down=np.minimum(self.down, swing))

    def corners(self, power: Floats) -> list[tuple[Floats, Floats]]:
        """The three corners (U, X_before) at which charging is greatest, for n₊/C = `power`.

        Mirrored through the origin, with n₋/C, they are the other three.
        """
        full = np.ones_like(power)
        # The fullest state that still takes full power, and the power that a full battery takes.
        knee = np.minimum((1 - self.delta * power) / self.gamma, 1)
        leak = np.minimum(power, (1 - self.gamma) / self.delta)
        return [(power, -full), (power, knee), (leak, full)]


def alpha_of(gamma: Floats, step_h: float) -> Floats:
    return np.asarray(-np.log(gamma) / step_h)


def shapes_at(up: Floats, down: Floats, gamma: Floats, step_h: float) -> Shapes:
    """Shapes whose power is cut to what one step can use: a swing from empty to full."""
    gamma = np.clip(gamma, _LEAST_GAMMA, 1.0)
    delta = step_coefficients(alpha_of(gamma, step_h), step_h)[1]
    swing = (1 + gamma) / delta
    return Shapes(np.minimum(up, swing), np.minimum(down, swing), gamma, delta)


class Carriers:
    """Stores at one step length."""

    def __init__(self, stores: Stores, step_h: float) -> None:
        self.stores = stores
        self.step_h = step_h
        self.gamma, delta = step_coefficients(stores.rate, step_h)
        self._reach = stores.energy / delta

    def __len__(self) -> int:
        return len(self.gamma)

    def chunks(self) -> list[slice]:
        return chunks(len(self), _CHUNK)

    def own_shapes(self) -> Shapes:
        stores = self.stores
        return shapes_at(
            stores.up / stores.energy, stores.down / stores.energy, self.gamma, self.step_h
        )

    def most(self, shapes: Shapes, part: slice = slice(None)) -> Floats:
        """The largest amounts that keep (3.4) and (3.5) at every corner of `shapes`."""
        drift = (shapes.gamma - self.gamma[part]) / shapes.delta

        # Condition (a) of the manual: w·(δ_i/δ)·C ≤ c_i.
        amount = self._reach[part] * shapes.delta

        # Condition (b): u = w·(U + drift·X) is within the rating at the three corners of each side.
        for power, rating in ((shapes.up, self.stores.up), (shapes.down, self.stores.down)):
            drawn: Floats | float = _NO_POWER
            for u, x in shapes.corners(power):
                drawn = np.maximum(drawn, u + drift * x)
            amount = np.minimum(amount, (rating[part] + _NO_POWER**0.5) / drawn)
        return amount

    def felt(self, shapes: Shapes, quick_h: Floats, row_quick_h: Floats) -> Floats:
        """The largest |x + quick·u| of each store for one MWh of its amount, in its own shape."""
        row_delta = self.stores.energy / self._reach
        drift = (shapes.gamma - self.gamma) / shapes.delta
        polygon = replace(shapes, delta=shapes.delta + quick_h)
        largest = np.zeros(len(self))
        for power in (shapes.up, shapes.down):
            for u, x in polygon.corners(power):
                stored = row_delta / shapes.delta * (shapes.gamma * x + shapes.delta * u)
                largest = np.maximum(largest, np.abs(stored + row_quick_h * (u + drift * x)))
        return largest

    def most_in(self, shapes: Shapes, group: Ints) -> Floats:
        """`most`, for each store in the shape of its own group."""
        amounts = []
        for part in self.chunks():
            own_shapes = shapes if len(shapes) == 1 else shapes[group[part]]
            amounts.append(self.most(own_shapes, part))
        return np.concatenate(amounts)

    def best_groups(self, shapes: Shapes, weights: Weights) -> Ints:
        """For each store, the shape in which it is worth the most."""
        if len(shapes) == 1:
            return np.zeros(len(self), dtype=np.intp)
        each = shapes[:, None]
        worth = each.worth(weights)
        groups = [(self.most(each, part) * worth).argmax(axis=0) for part in self.chunks()]
        return np.concatenate(groups)

    def rebalanced(self, shapes: Shapes, group: Ints, amount: Floats) -> Shapes:
        """The shapes with γ = Σ w_i·γ_i, at which the drifts cancel: step 1 of the proof."""
        total = group_sum(group, amount, len(shapes))
        weighted = group_sum(group, amount * self.gamma, len(shapes))
        gamma = np.where(total > 0, ratio(weighted, total, 0.0), shapes.gamma)
        return shapes_at(shapes.up, shapes.down, gamma, self.step_h)

    def fitted(self, shapes: Shapes, group: Ints, amount: Floats) -> Floats:
        """`amount`, each group shrunk evenly until all its members fit. That leaves γ as it is."""
        spare = ratio(self.most_in(shapes, group), amount, np.inf)
        scale = np.minimum(group_min(group, spare, len(shapes)), 1.0)
        return amount * scale[group]
