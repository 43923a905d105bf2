"""Virtual devices that speak the real wire protocols, and a virtual mouse."""
