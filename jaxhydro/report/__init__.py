"""What the answers' pages and plots share."""
