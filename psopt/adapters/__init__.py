"""Other tools' models. Each adapter imports its client only when it is itself imported."""
