"""The derivatives of a solution by parameters, as a study."""
