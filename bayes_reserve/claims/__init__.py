"""Reading, checking and cutting a claims ledger. Nothing here imports PyMC."""
