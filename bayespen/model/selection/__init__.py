"""What was recorded, and what the selection of each family rested on."""
