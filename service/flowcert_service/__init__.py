"""The HTTP routes, the scheduler, the store and the web page."""
