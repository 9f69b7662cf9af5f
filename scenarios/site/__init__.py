"""From the keys to what is deployed: sensors, coordinates, the head graph and its timers."""
