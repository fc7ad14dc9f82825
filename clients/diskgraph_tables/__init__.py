"""Tables of disks in, labelled tables out. It prints nothing, and importing it loads no NumPy."""
