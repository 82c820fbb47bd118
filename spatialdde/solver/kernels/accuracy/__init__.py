"""The loops behind the error control on a mesh, and behind the estimate of a fixed step's error."""
