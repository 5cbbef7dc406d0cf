"""Simulated hardware behind the HAL's contracts."""
