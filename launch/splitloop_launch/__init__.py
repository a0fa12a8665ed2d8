"""What Splitloop's launch files share."""
