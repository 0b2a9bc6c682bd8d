"""Requests as typed values. An unknown field or a value of the wrong type is an error."""
