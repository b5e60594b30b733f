"""Running an algorithm. These modules import core, so they are loaded only when there is work to do."""
