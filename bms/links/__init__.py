"""Ways in and out of a running BMS. They read snapshots and submit commands."""
