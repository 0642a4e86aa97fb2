"""What a person says of single spots: reading and writing such points, and what the learner sees there."""
