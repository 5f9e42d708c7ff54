"""Daily precipitation as alternating wet and dry spells (Lall, Rajagopalan and Tarboton 1996)."""
