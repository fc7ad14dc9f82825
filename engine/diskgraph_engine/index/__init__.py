"""The spatial index: finding the disks that touch a given one."""
