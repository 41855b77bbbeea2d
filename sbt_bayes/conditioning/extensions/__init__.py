"""Running a user's code inside the model, and storing what it changed."""
