"""From the files that claims systems export to checked claims."""
