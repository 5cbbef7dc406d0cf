"""Offline tools. The running BMS needs none of them."""
