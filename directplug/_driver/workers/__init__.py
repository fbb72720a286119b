"""Where evaluations run: here, in our own processes, or in the user's pool or cluster.

A worker process imports `processes` and `task`. They load no scipy, which would triple the time
that it takes to start.
"""
