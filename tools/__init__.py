"""Commands that build and check the project. `run.py` calls them."""
