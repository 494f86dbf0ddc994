"""The thesis on comets: Aubry-Mather theory for a comet of the Sun and Jupiter."""
