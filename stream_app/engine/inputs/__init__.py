"""What comes in: the sites, their runs in the book, their meters, and which are out."""
