"""Calls and puts on a lattice, whose steps end on the bond's own dates.

All amounts are valued on today's curves, so the lattice holds only what differs between its nodes.
`steps` fits it to those curves, `flows` lays a bond out on it, and `rollback` exercises.
"""
