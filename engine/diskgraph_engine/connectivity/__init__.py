"""Which disks are connected: the component tree, and the steps that change it."""
