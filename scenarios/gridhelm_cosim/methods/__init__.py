"""The control methods that a study can name. `studies.catalogue` lists them."""
