"""Full feedback: an assessment that is refitted inside the closed loop."""
