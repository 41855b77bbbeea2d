"""The functions of the front page. Each ties files to one job."""
