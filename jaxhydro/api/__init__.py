"""Labelled data in and out. Input is checked here, before the core sees it."""
