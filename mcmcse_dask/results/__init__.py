"""What users get back: results and regions, and how they are saved and shown."""
