"""Components in other processes, or on other machines."""
