"""Real hardware behind the HAL's contracts."""
