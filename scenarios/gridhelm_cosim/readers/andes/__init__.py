"""Cases with dynamic models, read into ANDES: its own .xlsx and .json files, and PSS/E's .raw with .dyr."""

from .case import STOCK, AndesCase, bus_name, is_andes_case, locate, stock_name
from .devices import Device, devices_of

__all__ = ["STOCK", "AndesCase", "Device", "bus_name", "devices_of", "is_andes_case", "locate", "stock_name"]
