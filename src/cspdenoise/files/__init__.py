"""Reading and writing files. No solver knows about them."""
