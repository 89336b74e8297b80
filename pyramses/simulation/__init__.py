"""The run loop and the recursive level step."""
