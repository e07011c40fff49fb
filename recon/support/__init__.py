"""What several folders of `recon` share: checks on values, text files and units."""
