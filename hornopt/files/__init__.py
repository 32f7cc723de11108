"""Reading users' text and tables, and writing files so that a crash leaves them whole."""
