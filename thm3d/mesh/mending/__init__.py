"""Joins cells that touch without meeting face to face.

It works on the simplices, which are convex whatever their cells are like. `contacts.py` finds the
free facets that lie against each other, `overlay.py` cuts them into the parts that they share, and
`join.py` cuts the simplices behind them to match. Each cell stays one polytope.
"""
