"""The one way to estimate: a driver, its methods, and the parts of an error."""
