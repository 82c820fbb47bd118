"""Inference: observations, identification, calibration and ensembles."""
