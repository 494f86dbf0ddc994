"""The figure of eight of three equal masses."""
