"""Daily weather: several variables at one gauge or many. See docs/weather.md."""
