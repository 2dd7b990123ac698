"""The kinds of plant that a study can name. `studies.catalogue` lists them."""
