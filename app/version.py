"""The version, which the package's metadata and every result take from here."""

VERSION = "0.4.0"
