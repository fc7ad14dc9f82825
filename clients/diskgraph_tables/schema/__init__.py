"""What the columns of a table mean, and how its cells become disks."""
