"""Questions about fixed disks beyond their labels. Only `pairs` lists the edges."""
