"""Linear inverse models with white or colored noise, in JAX."""

from jaxlim.errors import JaxlimWarning

__all__ = ["JaxlimWarning"]
