"""How well a pose fits, and whether chance or a second pose would fit as well."""
