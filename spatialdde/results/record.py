"""The totals of a run at its output times, overall and by region."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spatialdde.mesh.mesh import Mesh


def integration_weights(mesh: Mesh | None) -> Any:
    """A matrix whose first row integrates over the whole mesh, and each further row over one region."""
    if mesh is None or not mesh.regions:
        return np.ones((1, 1)) if mesh is None else mesh.node_sizes[None]
    from scipy import sparse

    rows = (
        mesh.region_sizes(name) if name is not None else mesh.node_sizes for name in (None, *mesh.regions)
    )
    return sparse.vstack([sparse.csr_array(row[None]) for row in rows], format="csr")


class Record:
    def __init__(self, species: int, mesh: Mesh | None) -> None:
        self._weights = integration_weights(mesh)
        self._times = [np.empty(0)]
        self._sums = [np.empty((0, self._weights.shape[0], species))]
        self.count = 0

    def add(self, times: np.ndarray, states: np.ndarray) -> None:
        """`states` has the shape (times, species, nodes)."""
        sums = self._weights @ states.reshape(-1, states.shape[2]).T
        self._append(times, sums.reshape(-1, *states.shape[:2]).transpose(1, 0, 2))

    @property
    def times(self) -> np.ndarray:
        self._times = [np.concatenate(self._times)]
        return self._times[0]

    @property
    def sums(self) -> np.ndarray:
        """Of shape (times, 1 + regions, species)."""
        self._sums = [np.concatenate(self._sums)]
        return self._sums[0]

    def saved(self) -> dict[str, np.ndarray]:
        return {"record_times": self.times, "record_sums": self.sums}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self._append(saved["record_times"], saved["record_sums"])

    def _append(self, times: np.ndarray, sums: np.ndarray) -> None:
        self._times.append(times)
        self._sums.append(sums)
        self.count += len(times)
