"""A lab behind NAT and two cloud hosts, in network namespaces that reach nothing but each other."""

from .deployment import Deployment
from .network import HOSTS, PUBLIC, Network, missing_privilege

__all__ = ["HOSTS", "PUBLIC", "Deployment", "Network", "missing_privilege"]
