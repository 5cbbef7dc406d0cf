"""Contracts between the BMS and its hardware, real or simulated."""
