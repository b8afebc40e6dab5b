"""Why a problem is infeasible: which constraints conflict, and how near each can get."""
