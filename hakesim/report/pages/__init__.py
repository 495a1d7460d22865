"""What the HTML pages hold."""
