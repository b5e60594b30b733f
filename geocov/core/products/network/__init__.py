"""The stations as a network: how sound each is, what each is worth to the map, and where new ones help most."""
