"""The map: live on a lab, and in reports."""
