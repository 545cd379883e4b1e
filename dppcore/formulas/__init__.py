"""What a formula reveals about itself when it is tried at well-chosen points."""
