"""What the commands write: results, their files and checkpoints, and the guard on users' files."""
