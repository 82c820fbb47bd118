"""The equations: a system of rates, fluxes and delayed terms, free of any mesh or time scheme."""
