"""The compiled inner loops. They know arrays, and nothing of cases or models."""
