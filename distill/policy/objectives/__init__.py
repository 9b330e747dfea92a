"""The planning objective of RHO, and the online solver that is the yardstick."""
