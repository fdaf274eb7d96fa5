"""The data of each kind of DER."""
