"""Older names for the simulator's service."""

from tests.simulator.service import SETTINGS, WALL_NS
from tests.simulator.service import Simulated as Offline

__all__ = ["SETTINGS", "WALL_NS", "Offline"]
