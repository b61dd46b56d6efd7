"""Files of any format: writing them safely, and reading text."""
