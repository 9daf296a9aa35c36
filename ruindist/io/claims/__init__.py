"""Reading claims from files as people save them."""
