"""Drawing samples, turning them into hypotheses, and deciding when to stop."""
