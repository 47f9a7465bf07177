"""What the stages [identification] and [neural] do with a study."""
