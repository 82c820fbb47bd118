"""The compiled inner loops. They know arrays, and nothing of cases or models."""

from spatialdde.model.compile.numba_internals import require_numba

require_numba()
