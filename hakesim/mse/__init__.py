"""Management procedures and the closed loop that tests them."""
