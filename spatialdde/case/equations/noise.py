"""Seeded random entries of a case."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from spatialdde import limits
from spatialdde.case.schema.section import place_of
from spatialdde.case.schema.tables import Noise
from spatialdde.errors import InputError
from spatialdde.model import schedules
from spatialdde.model.expressions.graph import Node, const
from spatialdde.spatial.periodic import twins

if TYPE_CHECKING:
    from spatialdde.case.equations.scope import Path, Scope


def noise_of(noise: Noise, path: Path, scope: Scope) -> Node:
    """The draws are made time by time, so a longer run begins with those of a shorter one."""
    timeline, mesh, key = scope.timeline, scope.mesh, ".".join(map(str, path))
    nodes = len(mesh.points) if mesh is not None and noise.per == "node" else 1
    count = (timeline.end - timeline.start) / noise.every if noise.every else 1
    if count > limits.SCHEDULE_VALUES:
        raise InputError(f"{count:.3g} draws are over the limit of {limits.SCHEDULE_VALUES:,}. Raise every.")
    if count * nodes > limits.NOISE_DRAWS:
        raise InputError(
            f"{count * nodes:.3g} draws over all nodes are over the limit of {limits.NOISE_DRAWS:,}. Raise every."
        )
    draws = np.random.Generator(np.random.PCG64(noise.seed)).random((math.ceil(count), nodes))
    if noise.noise == "normal":
        from scipy.special import ndtri

        draws = ndtri(draws)
    if mesh is not None and mesh.periodic and nodes > 1:
        draws = draws[:, twins(mesh)]
    if mesh is not None and noise.per is None:
        scope.notes.append(
            f'{place_of(path)}: the noise is the same at every node, so it seeds no pattern. Add per = "node" for '
            'a draw at each node, or per = "domain" if one for all is meant.'
        )
    if noise.every:
        scope.renewed.add(key)
    if nodes > 1:
        scope.node_draws[key] = draws
        values = [scope.field(f"{key}.draw.{k}", row) for k, row in enumerate(draws)]
    else:
        values = [const(draw) for draw in draws[:, 0]]
    changes = timeline.start + (noise.every or 0) * np.arange(1, len(values))
    return schedules.stepwise([const(time) for time in changes], values)
